package bridge

// Reg is a register's address. The data sheet gives them in decimal.
type Reg uint8

// The register bank (NT1003-1 data sheet, section 2). A comment names the
// register as the data sheet does.
const (
	Power          Reg = 0  // PWR_REG
	Configuration  Reg = 1  // CONFIG_REG
	Address        Reg = 2  // ADRS_REG
	Alternate      Reg = 3  // ALTER_REG
	ForceAlternate Reg = 4  // FORCE_ALTER_REG
	Status         Reg = 5  // STATUS_REG
	Pins           Reg = 6  // IOPIN_REG
	SerialMode     Reg = 7  // SER_MODE
	SerialAddress  Reg = 8  // SER_ADRS
	SerialControl  Reg = 9  // SER_CONT
	SerialData     Reg = 10 // SER_DAT1 to SER_DAT4
	EEPROMData     Reg = 14 // EE_DATA
	EEPROMAddress  Reg = 15 // EE_LSBAD
	EEPROMControl  Reg = 16 // EE_CONT
	DRAMControl    Reg = 18 // DRM_CONT
	DRAMLayout     Reg = 19 // DRM_PRM1 to DRM_PRM8
	Input1         Reg = 27 // VIN_REG1
	Input2         Reg = 28 // VIN_REG2
	Window         Reg = 29 // XSIZE_IN, YSIZE_IN, X_OFFST and Y_OFFST, 16 bits each
	FrameRate      Reg = 37 // FRM_RATE
	OutputSize     Reg = 38 // XSIZE_O and YSIZE_O, 16 bits each
	Filters        Reg = 42 // FILT_CONT
	OutputFormat   Reg = 43 // VO_MODE
	IntraCycle     Reg = 44 // INTRA_CYC, then STRIP_SZ
	ForceIntra     Reg = 46 // FORCE_INTRA, then FORCE_UP
	DropThreshold  Reg = 48 // BUF_THR, in units of 2 KB
	ByteOrder      Reg = 49 // DVI_YUV
	Thresholds     Reg = 56 // PCM_THR1, PCM_THR2, DIST_THR and MAX_DIST
	BufferLeft     Reg = 62 // VID_BUF_LEFT, in units of 2 KB
	FramePointer   Reg = 63 // LFP_LSB and LFP_MSB
)

// Bits of Power (section 3).
const (
	AllowSuspend = 1 << 1 // SSPND_EN
	RunPipe      = 1 << 2 // RES2: the video pipe restarts while this is clear
	PowerVideo   = 1 << 5 // PWR_VID: suspend clears it
	enableEEPROM = 1 << 7 // E2_EN
)

// Bits of Input1 (section 4). The low three are the input mode.
const (
	VSyncHigh     = 1 << 3 // VSNC_POL
	HSyncHigh     = 1 << 4 // HSNC_POL
	InvertFieldID = 1 << 5 // FID_POL
	HValidLow     = 1 << 6 // HVALID_POL
	RisingEdge    = 1 << 7 // VCLK_POL
)

// Bits of Input2 (section 4).
const (
	AutoFieldID   = 1 << 0 // AUTO_FID
	NonInterlaced = 1 << 1 // NON_INTERLACE
	IgnoreHValid  = 1 << 2 // NO_HVALID
	UVID          = 1 << 3 // UV_ID
	SignedChroma  = 1 << 4 // FIX_2C
	SendFieldID   = 1 << 5 // SEND_FID
	KeepBlank     = 1 << 7 // KEEP_BLANK
)

// Bits of DRAMControl (section 5).
const (
	SlowRefresh   = 1 << 0 // REF
	ResetPointers = 7 << 2 // RES_UR, RES_FDL and RES_VDW
)

// Single bits of other registers (sections 2, 4 and 8).
const (
	Force     = 1 << 7 // ForceAlternate: FORCE_ALT
	Blanking  = 1 << 0 // Status: VFRM_BLNK
	HasEEPROM = 1 << 7 // EEPROMControl: the SDA pin was high at reset
	RAMFull   = 1 << 7 // FramePointer's second byte; reading clears it
)

// Bits that SerialControl and EEPROMControl share (sections 6 and 7).
const (
	dirRead = 1 << 3 // SER_DIR, EE_DIR
	busy    = 1 << 4 // written, it starts a transfer
	noAck   = 1 << 5 // NACK_RCV; SerialControl only
)
