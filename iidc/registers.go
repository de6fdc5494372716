package iidc

// reg is a register's offset from the camera's command base. One in a block that
// a pointer leads to may be negative.
type reg int64

// field is a run of bits in a register, numbered from the most significant.
type field struct{ first, last int }

func (f field) max() int              { return 1<<(f.last-f.first+1) - 1 }
func (f field) get(word uint32) int   { return int(word>>(31-f.last)) & f.max() }
func (f field) with(value int) uint32 { return uint32(value&f.max()) << (31 - f.last) }

func (f field) set(word uint32, value int) uint32 { return word&^f.with(f.max()) | f.with(value) }

// bit0 is the first bit of a register, and bit0>>n is bit n.
const bit0 uint32 = 1 << 31

// bitsOf returns the numbers of the bits that are set among a word's first n.
func bitsOf(word uint32, n int) (numbers []int) {
	for i := range n {
		if word&(bit0>>i) != 0 {
			numbers = append(numbers, i)
		}
	}
	return numbers
}

func setBits(word, mask uint32, on bool) uint32 {
	if on {
		return word | mask
	}
	return word &^ mask
}

// Inquiry registers (section 3.3.2; Table 3-5).
const (
	regFormats        reg = 0x100 // V_FORMAT_INQ: bit f for Format f
	regModes          reg = 0x180 // V_MODE_INQ, one for each format: bit m for Mode m
	regRates          reg = 0x200 // V_RATE_INQ, eight for each format: bit r for 1.875 × 2^r fps
	regFormat7Blocks  reg = 0x2e0 // V_CSR_INQ_7, a pointer for each mode
	regBasic          reg = 0x400 // BASIC_FUNC_INQ
	regFeatures       reg = 0x404 // FEATURE_HI_INQ, and then FEATURE_LO_INQ
	regOptional       reg = 0x40c // OPT_FUNCTION_INQ
	regVendorBlock    reg = 0x480 // a pointer, as are the next three
	regPIOBlock       reg = 0x484
	regSIOBlock       reg = 0x488
	regStrobeBlock    reg = 0x48c
	regFeatureInquiry reg = 0x500 // one for each feature
	regAbsoluteBlocks reg = 0x700 // a pointer for each feature
)

// Bits of regBasic (Table 3-27, and IIDC 1.31).
const (
	basicVendor        = bit0
	basicModeError     = bit0 >> 1
	basicFeatureErrors = bit0 >> 2
	basicOptional      = bit0 >> 3
	basic1394b         = bit0 >> 8
	basicPower         = bit0 >> 16
	basicOneShot       = bit0 >> 19
	basicMultiShot     = bit0 >> 20
)

var basicMemory = field{28, 31} // the highest channel

// Bits of regOptional.
const (
	optionalPIO    = bit0 >> 1
	optionalSIO    = bit0 >> 2
	optionalStrobe = bit0 >> 3
)

// Control registers (section 3.3.3.1, and IIDC 1.31). Those with no field below have only bit 0.
const (
	regInitialize      reg = 0x000
	regRate            reg = 0x600 // CUR_V_FRM_RATE
	regMode            reg = 0x604 // CUR_V_MODE
	regFormat          reg = 0x608 // CUR_V_FORMAT
	regChannel         reg = 0x60c // ISO_CHANNEL and ISO_SPEED
	regPower           reg = 0x610 // CAMERA_POWER
	regEnable          reg = 0x614 // ISO_EN
	regMemorySave      reg = 0x618
	regShots           reg = 0x61c // ONE_SHOT and MULTI_SHOT
	regSaveChannel     reg = 0x620 // MEM_SAVE_CH
	regLoadChannel     reg = 0x624 // CUR_MEM_CH
	regModeError       reg = 0x628 // VMODE_ERROR_STATUS
	regSoftwareTrigger reg = 0x62c
	regDepth           reg = 0x630 // DATA_DEPTH
	regFeatureErrors   reg = 0x640 // two registers, laid out as regFeatures
	regFeatureControl  reg = 0x800 // one for each feature
)

var (
	choice        = field{0, 2} // of regRate, regMode and regFormat
	memoryChannel = field{0, 3}
	topByte       = field{0, 7}
	highHalf      = field{0, 15}
	lowHalf       = field{16, 31}

	// regChannel has two layouts, which channel1394b tells apart.
	legacyChannel = field{0, 3}
	legacySpeed   = field{6, 7}
	betaChannel   = field{18, 23}
	betaSpeed     = field{29, 31}
)

const (
	channel1394b = bit0 >> 16
	shotOne      = bit0
	shotMany     = bit0 >> 1 // with the count in lowHalf
)

// Bits of a feature's inquiry register (Table 3-33, and IIDC 1.30).
const (
	featurePresent = bit0 // in its control register too
	hasAbsolute    = bit0 >> 1
	hasOnePush     = bit0 >> 3
	hasReadout     = bit0 >> 4
	hasSwitch      = bit0 >> 5
	hasAuto        = bit0 >> 6
	hasManual      = bit0 >> 7
)

// Bits of a feature's control register (Table 3-39, and IIDC 1.30).
const (
	isAbsolute = bit0 >> 1
	isPushing  = bit0 >> 5
	isOn       = bit0 >> 6
	isAuto     = bit0 >> 7
)

var (
	featureMin, featureMax = field{8, 19}, field{20, 31}
	upperValue, lowerValue = field{8, 19}, field{20, 31}
)

// Registers of a feature's block of absolute values, each a float32.
const (
	absoluteMin   reg = 0
	absoluteMax   reg = 4
	absoluteValue reg = 8
)

// Registers of a Format 7 mode's block. A pair is in highHalf and lowHalf.
const (
	f7MaxSize       reg = 0x00 // MAX_IMAGE_SIZE_INQ
	f7SizeStep      reg = 0x04 // UNIT_SIZE_INQ
	f7Position      reg = 0x08 // IMAGE_POSITION
	f7Size          reg = 0x0c // IMAGE_SIZE
	f7Coding        reg = 0x10 // COLOR_CODING_ID, in topByte
	f7Codings       reg = 0x14 // COLOR_CODING_INQ: bit n for coding n
	f7VendorCodings reg = 0x24 // four more of those, for codings 128 to 255
	f7TotalBytes    reg = 0x3c // TOTAL_BYTES_LO_INQ
	f7PacketLimits  reg = 0x40 // PACKET_PARA_INQ: step and maximum
	f7PacketSize    reg = 0x44 // BYTE_PER_PACKET: in use and recommended
	f7Packets       reg = 0x48 // PACKET_PER_FRAME_INQ, since 1.30
	f7PositionStep  reg = 0x4c // UNIT_POSITION_INQ, since 1.30
	f7Interval      reg = 0x50 // FRAME_INTERVAL_INQ, a float32, since 1.31
	f7Depth         reg = 0x54 // DATA_DEPTH_INQ, in topByte, since 1.31
	f7Filter        reg = 0x58 // COLOR_FILTER_ID, in topByte, since 1.31
	f7Commit        reg = 0x7c // VALUE_SETTING, since 1.30
)

// Bits of f7Commit.
const (
	commitPresent   = bit0
	commitBusy      = bit0 >> 1 // Setting_1
	commitBadWindow = bit0 >> 8 // ErrorFlag_1
	commitBadPacket = bit0 >> 9 // ErrorFlag_2
)

// The formats that are not fixed.
const (
	formatStill    = 6
	formatScalable = 7
)
