package decode

import (
	"image"
	"image/color"
)

// Range says which sample values mean black and white.
type Range uint8

const (
	// FullRange runs from 0 to 255, as in JPEG and Go's image.YCbCr.
	FullRange Range = iota
	// StudioRange has luma from 16 to 235 and chroma from 16 to 240 (BT.601).
	StudioRange
)

// String returns "full" or "studio".
func (r Range) String() string {
	if r == StudioRange {
		return "studio"
	}
	return "full"
}

// Color converts one BT.601 sample, to the same bytes as [RGBA].
func (r Range) Color(y, cb, cr uint8) color.RGBA {
	k, black := [5]int32{65536, 91881, 22554, 46802, 116130}, int32(0)
	if r == StudioRange {
		k, black = [5]int32{76309, 104597, 25675, 53279, 132201}, 16
	}
	l, u, v := (int32(y)-black)*k[0]+1<<15, int32(cb)-128, int32(cr)-128
	clamp := func(x int32) uint8 { return uint8(min(max(x>>16, 0), 255)) }
	return color.RGBA{clamp(l + k[1]*v), clamp(l - k[2]*u - k[3]*v), clamp(l + k[4]*u), 255}
}

// RGBA converts src, whose samples have range r, into dst of the same size.
func RGBA(dst *image.RGBA, src *image.YCbCr, r Range) error {
	if dst.Rect.Size() != src.Rect.Size() {
		return ErrImage
	}
	for y := range dst.Rect.Dy() {
		for x := range dst.Rect.Dx() {
			c := src.YCbCrAt(src.Rect.Min.X+x, src.Rect.Min.Y+y)
			dst.SetRGBA(dst.Rect.Min.X+x, dst.Rect.Min.Y+y, r.Color(c.Y, c.Cb, c.Cr))
		}
	}
	return nil
}
