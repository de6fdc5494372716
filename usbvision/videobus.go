package usbvision

import (
	"slices"

	"github.com/fieldgrab/fieldgrab/usbvision/internal/bridge"
)

// VideoBus describes the wires from the video source to the bridge (NT1003-1
// data sheet, section 4). On every known board all of its switches are off.
type VideoBus struct {
	Mode BusMode
	// ByteOrder is the order of the samples in the 8-bit modes (DVI_YUV). Bit 0
	// puts U before V; bits 1 and 2 put the first and the second Y before its chroma.
	ByteOrder uint8

	// VSyncHigh and HSyncHigh say that a sync pulse is positive.
	VSyncHigh, HSyncHigh bool
	// RisingEdge says that data is valid on the pixel clock's rising edge.
	RisingEdge bool
	// InvertFieldID says that the field signal is low during the second field.
	InvertFieldID bool
	// AutoFieldID ignores the field signal, and toggles one inside the bridge.
	AutoFieldID bool
	// NonInterlaced takes every field as a frame, and not every other one.
	// From a television signal that gives 50 or 60 frames a second.
	NonInterlaced bool
	// HValid takes only the pixels that the HVALID pin marks, and HValidLow
	// says that it marks them by being low.
	HValid, HValidLow bool
	// UVID says that pin V7 tells U from V.
	UVID bool
	// SignedChroma says that chroma comes in two's complement.
	SignedChroma bool
}

// BusMode is the width of a [VideoBus], and how it carries sync: as pulses on
// wires of their own, or as BT.656 codes among the samples.
type BusMode string

// The bus modes. The 24-bit one is 4:4:4, and the others are 4:2:2.
const (
	Pulses8  BusMode = "pulses8"
	Codes8   BusMode = "codes8"
	Pulses16 BusMode = "pulses16"
	Codes16  BusMode = "codes16"
	Pulses24 BusMode = "pulses24"
)

// busModes is in the order of VIN_MODE.
var busModes = []BusMode{Pulses8, Codes8, Pulses16, Codes16, Pulses24}

func (v VideoBus) input1() uint8 {
	return uint8(slices.Index(busModes, v.Mode)) |
		bit(v.VSyncHigh, bridge.VSyncHigh) | bit(v.HSyncHigh, bridge.HSyncHigh) |
		bit(v.InvertFieldID, bridge.InvertFieldID) | bit(v.HValidLow, bridge.HValidLow) |
		bit(v.RisingEdge, bridge.RisingEdge)
}

func (v VideoBus) input2() uint8 {
	return bit(v.AutoFieldID, bridge.AutoFieldID) | bit(v.NonInterlaced, bridge.NonInterlaced) |
		bit(!v.HValid, bridge.IgnoreHValid) | bit(v.UVID, bridge.UVID) | bit(v.SignedChroma, bridge.SignedChroma)
}

func bit(on bool, mask uint8) uint8 {
	if on {
		return mask
	}
	return 0
}
