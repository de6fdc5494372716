package iidcsim

// This file is the fixed video modes and the colour codings.

import (
	"image"
	"time"

	"github.com/fieldgrab/fieldgrab/iidc/firewire"
)

// coding is a colour coding, by its id in Format 7.
type coding int

const (
	mono8 coding = iota
	yuv411
	yuv422
	yuv444
	rgb8
	mono16
	rgb16
	signedMono16
	signedRGB16
	raw8
	raw16
	codings
)

var bitsPerPixel = [codings]int{8, 12, 16, 24, 24, 16, 48, 16, 48, 8, 16}

// video is the shape of a stream.
type video struct {
	size   image.Point
	coding coding
	// phase is where the picture starts in an RG/GB mosaic.
	phase      image.Point
	packetSize int
	packets    int
	period     time.Duration
}

func (v video) imageBytes() int { return v.size.X * v.size.Y * bitsPerPixel[v.coding] / 8 }

const (
	fixedFormats = 3
	stillFormat  = 6
	format7      = 7
)

var fixedModes = [fixedFormats][8]struct {
	width, height int
	coding        coding
}{
	{
		{160, 120, yuv444}, {320, 240, yuv422}, {640, 480, yuv411}, {640, 480, yuv422},
		{640, 480, rgb8}, {640, 480, mono8}, {640, 480, mono16},
	},
	{
		{800, 600, yuv422}, {800, 600, rgb8}, {800, 600, mono8}, {1024, 768, yuv422},
		{1024, 768, rgb8}, {1024, 768, mono8}, {800, 600, mono16}, {1024, 768, mono16},
	},
	{
		{1280, 960, yuv422}, {1280, 960, rgb8}, {1280, 960, mono8}, {1600, 1200, yuv422},
		{1600, 1200, rgb8}, {1600, 1200, mono8}, {1280, 960, mono16}, {1600, 1200, mono16},
	},
}

// fixedVideo returns a fixed mode at 1.875 × 2^rate frames a second, if it
// divides into packets of whole quadlets that S800 can carry.
func fixedVideo(format, mode, rate int) (v video, ok bool) {
	if format >= fixedFormats {
		return v, false
	}
	m := fixedModes[format][mode]
	v = video{size: image.Pt(m.width, m.height), coding: m.coding, packets: 3840 >> rate, period: 8 * time.Second / 15 >> rate}
	if m.width == 1024 {
		v.packets = 4096 >> rate
	}
	v.packetSize = v.imageBytes() / v.packets
	return v, m.width > 0 && v.imageBytes()%(4*v.packets) == 0 && v.packetSize <= firewire.S800.MaxPayload()
}
