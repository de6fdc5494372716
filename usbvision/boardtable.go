package usbvision

// listing is one line of the board table.
type listing struct {
	vendor, product       uint16
	name                  string
	decoder               Decoder
	sockets               sockets
	standard              string
	tuner, system         string
	has                   features
	skipPixels, skipLines int
	byteOrder             uint8
}

type sockets uint8

const (
	lineIn sockets = iota // composite and S-Video
	tunerAndLineIn
	tunerAndComposite
	fourComposite
	builtIn // a camera
)

type features uint8

const (
	audio features = 1 << iota
	radio
	nt1004 // known from an owner's log or the chip's companion
)

// usual stands for the offset that goes with the television standard.
const usual = -1

// listings holds the boards that the Linux driver knew, with its values. Many
// of those look copied from a neighbour, not measured. The TV system is
// inferred from the name.
var listings = []listing{
	{0x050d, 0x0106, "Belkin USB VideoBus II Adapter", SAA7113, lineIn, "pal", "", "", audio, 0, 3, 7},
	{0x050d, 0x0207, "Belkin Components USB VideoBus", SAA7111, lineIn, "ntsc", "", "", audio, usual, usual, 0},
	{0x050d, 0x0208, "Belkin USB VideoBus II", SAA7113, lineIn, "ntsc", "", "", audio, 0, 3, 7},
	{0x0571, 0x0002, "echoFX InterView Lite", SAA7111, lineIn, "pal", "", "", 0, usual, usual, 7},
	{0x0573, 0x0003, "USBGear USBG-V1 / HAMA USB", SAA7111, lineIn, "ntsc", "", "", audio, usual, usual, 0},
	{0x0573, 0x0400, "D-Link V100", SAA7113, fourComposite, "ntsc", "", "", 0, 0, 3, 7},
	{0x0573, 0x2000, "X10 USB Camera", SAA7111, lineIn, "ntsc", "", "", audio, usual, usual, 0},
	{0x0573, 0x2101, "Zoran Co. PMD (Nogatech) AV-grabber Manhattan", SAA7113, lineIn, "pal", "", "", audio, 0, 3, 7},
	{0x0573, 0x2d00, "Hauppauge WinTV USB Live (PAL B/G)", SAA7111, lineIn, "pal", "", "", audio, usual, 3, 7},
	{0x0573, 0x2d01, "Hauppauge WinTV USB Live Pro (NTSC M/N)", SAA7113, lineIn, "ntsc", "", "", 0, 0, 3, 7},
	{0x0573, 0x3000, "Nogatech USB MicroCam NTSC (NV3000N)", MicroCam, builtIn, "ntsc", "", "", 0, 71, 15, 0},
	{0x0573, 0x3001, "Nogatech USB MicroCam PAL (NV3001P)", MicroCam, builtIn, "pal", "", "", 0, 71, 18, 0},
	{0x0573, 0x4100, "Nogatech USB-TV (NTSC) FM", SAA7111, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, usual, 20, 0},
	{0x0573, 0x4110, "PNY USB-TV (NTSC) FM", SAA7111, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, usual, 20, 0},
	{0x0573, 0x4450, "PixelView PlayTV-USB PRO (PAL) FM", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio | radio, 0, 3, 7},
	{0x0573, 0x4550, "ZTV ZT-721 2.4GHz USB A/V Receiver", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio | radio, 0, 3, 7},
	{0x0573, 0x4d00, "Hauppauge WinTV USB (NTSC M/N)", SAA7111, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio, usual, 20, 0},
	{0x0573, 0x4d01, "Hauppauge WinTV USB (PAL B/G)", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio, usual, usual, 0},
	{0x0573, 0x4d02, "Hauppauge WinTV USB (PAL I)", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "i", audio, usual, usual, 0},
	{0x0573, 0x4d03, "Hauppauge WinTV USB (PAL/SECAM L)", SAA7111, tunerAndLineIn, "secam", "philips-fi1216mf", "l", audio, 128, 22, 0},
	{0x0573, 0x4d04, "Hauppauge WinTV USB (PAL D/K)", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "dk", audio, usual, usual, 0},
	{0x0573, 0x4d10, "Hauppauge WinTV USB (NTSC FM)", SAA7111, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, usual, usual, 0},
	{0x0573, 0x4d11, "Hauppauge WinTV USB (PAL B/G FM)", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio | radio, usual, usual, 0},
	{0x0573, 0x4d12, "Hauppauge WinTV USB (PAL I FM)", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "i", audio | radio, usual, usual, 0},
	{0x0573, 0x4d14, "Hauppauge WinTV USB (PAL D/K FM)", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "dk", audio | radio, usual, usual, 0},
	{0x0573, 0x4d20, "Hauppauge WinTV USB Pro (NTSC M/N) V3", SAA7113, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, 0, 3, 7},
	{0x0573, 0x4d21, "Hauppauge WinTV USB Pro (PAL B/G)", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio, 0, 3, 7},
	{0x0573, 0x4d22, "Hauppauge WinTV USB Pro (PAL I)", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "i", audio, 0, 3, 7},
	{0x0573, 0x4d23, "Hauppauge WinTV USB Pro (PAL/SECAM L)", SAA7113, tunerAndLineIn, "secam", "philips-fi1216mf", "l", audio, 0, 3, 7},
	{0x0573, 0x4d24, "Hauppauge WinTV USB Pro (PAL D/K)", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "dk", audio, 0, 3, 7},
	{0x0573, 0x4d25, "Hauppauge WinTV USB Pro (PAL/SECAM BGDK/I/L)", SAA7113, tunerAndLineIn, "secam", "philips-fi1216mf", "l", audio, 0, 3, 7},
	{0x0573, 0x4d26, "Hauppauge WinTV USB Pro (PAL/SECAM BGDK/I/L) V2", SAA7113, tunerAndLineIn, "secam", "philips-fi1216mf", "l", audio, 0, 3, 7},
	{0x0573, 0x4d27, "Hauppauge WinTV USB Pro (PAL B/G) V2", SAA7113, tunerAndLineIn, "pal", "alps-tsbe1", "bg", audio, 0, 3, 7},
	{0x0573, 0x4d28, "Hauppauge WinTV USB Pro (PAL B/G,D/K)", SAA7113, tunerAndLineIn, "pal", "alps-tsbe1", "bg", audio, 0, 3, 7},
	{0x0573, 0x4d29, "Hauppauge WinTV USB Pro (PAL I,D/K)", SAA7113, tunerAndLineIn, "pal", "lg-tapc", "i", audio | nt1004, 0, 3, 7},
	{0x0573, 0x4d2a, "Hauppauge WinTV USB Pro (NTSC M/N)", SAA7113, tunerAndLineIn, "ntsc", "microtune-4049", "m", audio | radio, 0, 3, 7},    // doubtful: a PAL tuner on an NTSC board
	{0x0573, 0x4d2b, "Hauppauge WinTV USB Pro (NTSC M/N) V2", SAA7113, tunerAndLineIn, "ntsc", "microtune-4049", "m", audio | radio, 0, 3, 7}, // doubtful: a PAL tuner on an NTSC board
	{0x0573, 0x4d2c, "Hauppauge WinTV USB Pro (PAL/SECAM B/G/I/D/K/L)", SAA7113, tunerAndLineIn, "pal", "philips-fm1216me", "bg", audio, 0, 3, 7},
	{0x0573, 0x4d30, "Hauppauge WinTV USB Pro (NTSC M/N FM)", SAA7113, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, 0, 3, 7},
	{0x0573, 0x4d31, "Hauppauge WinTV USB Pro (PAL B/G FM)", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio | radio, 0, 3, 7},
	{0x0573, 0x4d32, "Hauppauge WinTV USB Pro (PAL I FM)", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "i", audio | radio | nt1004, 0, 3, 7},
	{0x0573, 0x4d34, "Hauppauge WinTV USB Pro (PAL D/K FM)", SAA7113, tunerAndLineIn, "pal", "philips-fi1216", "dk", audio | radio, 0, 3, 7},
	{0x0573, 0x4d35, "Hauppauge WinTV USB Pro (Temic PAL/SECAM B/G/I/D/K/L FM)", SAA7113, tunerAndLineIn, "pal", "microtune-4049", "bg", audio | radio, 0, 3, 7},
	{0x0573, 0x4d36, "Hauppauge WinTV USB Pro (Temic PAL B/G FM)", SAA7113, tunerAndLineIn, "pal", "microtune-4049", "bg", audio | radio, 0, 3, 7},
	{0x0573, 0x4d37, "Hauppauge WinTV USB Pro (PAL/SECAM B/G/I/D/K/L FM)", SAA7113, tunerAndLineIn, "pal", "philips-fm1216me", "bg", audio | radio, 0, 3, 7},
	{0x0573, 0x4d38, "Hauppauge WinTV USB Pro (NTSC M/N FM) V2", SAA7113, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, 0, 3, 7},
	{0x0768, 0x0006, "Camtel Technology USB TV Genie Pro FM Model TVB330", SAA7113, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, 5, 5, 6},
	{0x07d0, 0x0001, "Digital Video Creator I", SAA7113, lineIn, "pal", "", "", 0, 0, 3, 7},
	{0x07d0, 0x0002, "Global Village GV-007 (NTSC)", SAA7111, lineIn, "ntsc", "", "", 0, 82, 20, 7},
	{0x07d0, 0x0003, "Dazzle Fusion Model DVC-50 Rev 1 (NTSC)", SAA7113, lineIn, "ntsc", "", "", 0, 0, 3, 7},
	{0x07d0, 0x0004, "Dazzle Fusion Model DVC-80 Rev 1 (PAL)", SAA7113, lineIn, "pal", "", "", nt1004, 0, 3, 7},
	{0x07d0, 0x0005, "Dazzle Fusion Model DVC-90 Rev 1 (SECAM)", SAA7113, lineIn, "secam", "", "", nt1004, 0, 3, 7},
	{0x07f8, 0x9104, "Eskape Labs MyTV2Go", SAA7113, tunerAndComposite, "pal", "philips-fm1216me", "bg", audio | radio, 0, 3, 7},
	{0x0a6f, 0x0400, "Xanboo", SAA7113, fourComposite, "ntsc", "", "", audio, usual, usual, 6}, // doubtful: the offsets of an SAA7111
	{0x2304, 0x0109, "Pinnacle Studio PCTV USB (SECAM)", SAA7111, tunerAndLineIn, "secam", "philips-fi1216mf", "l", audio, usual, usual, 0},
	{0x2304, 0x010d, "Pinnacle Studio PCTV USB (PAL)", SAA7111, tunerAndLineIn, "pal", "temic-4066", "bg", audio, usual, usual, 0},
	{0x2304, 0x0110, "Pinnacle Studio PCTV USB (PAL) FM", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio | radio, 128, 23, 0},
	{0x2304, 0x0111, "Miro PCTV USB", SAA7111, tunerAndLineIn, "pal", "philips-fi1216", "bg", audio, usual, usual, 0},
	{0x2304, 0x0112, "Pinnacle Studio PCTV USB (NTSC) FM", SAA7111, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, usual, usual, 0},
	{0x2304, 0x0113, "Pinnacle Studio PCTV USB (NTSC) FM V3", SAA7111, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio | radio, usual, usual, 0},
	{0x2304, 0x0210, "Pinnacle Studio PCTV USB (PAL) FM V2", SAA7113, tunerAndLineIn, "pal", "temic-4009", "bg", audio | radio, 0, 3, 7},
	{0x2304, 0x0212, "Pinnacle Studio PCTV USB (NTSC) FM V2", SAA7111, tunerAndLineIn, "ntsc", "temic-4039", "m", audio | radio, 0, 3, 7}, // doubtful: the offsets and order of an SAA7113
	{0x2304, 0x0214, "Pinnacle Studio PCTV USB (PAL) FM V3", SAA7113, tunerAndLineIn, "pal", "temic-4009", "bg", audio | radio, 0, 3, 7},
	{0x2304, 0x0300, "Pinnacle Studio Linx Video input cable (NTSC)", SAA7113, lineIn, "ntsc", "", "", audio, 0, 3, 7},
	{0x2304, 0x0301, "Pinnacle Studio Linx Video input cable (PAL)", SAA7113, lineIn, "pal", "", "", audio, 0, 3, 7},
	{0x2304, 0x0419, "Pinnacle PCTV Bungee USB (PAL) FM", SAA7113, tunerAndLineIn, "pal", "temic-4009", "bg", audio | radio, 0, 3, 7},
	{0x2400, 0x4200, "Hauppauge WinTV-USB", SAA7111, tunerAndLineIn, "ntsc", "philips-ntsc", "m", audio, usual, usual, 0},
}
