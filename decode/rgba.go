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

// matrix holds BT.601's weights, times 1<<14. A sample times a weight, less its
// low 8 bits, is a term with 6 bits of fraction, which suits 16-bit vector lanes.
type matrix struct {
	luma, redCr, greenCb, greenCr, blueCb int32
	// The offsets take away black and the chroma's centre, and add the half that rounds.
	red, green, blue int32
}

const fractionBits = 6

var matrices = [...]matrix{
	FullRange:   {16384, 22970, 5638, 11700, 29032, 32 - 22970/2, 32 + 5638/2 + 11700/2, 32 - 29032/2},
	StudioRange: {19077, 26149, 6419, 13320, 33050, 32 - 1192 - 26149/2, 32 - 1192 + 6419/2 + 13320/2, 32 - 1192 - 33050/2},
}

func (r Range) matrix() *matrix {
	if r == StudioRange {
		return &matrices[StudioRange]
	}
	return &matrices[FullRange]
}

func term(sample uint8, weight int32) int32 { return int32(sample) * weight >> 8 }
func level(sum int32) uint8                 { return uint8(min(max(sum>>fractionBits, 0), 255)) }

// Color converts one BT.601 sample, to the same bytes as [RGBA].
func (r Range) Color(y, cb, cr uint8) color.RGBA {
	m := r.matrix()
	luma := term(y, m.luma)
	return color.RGBA{
		R: level(luma + m.red + term(cr, m.redCr)),
		G: level(luma + m.green - term(cb, m.greenCb) - term(cr, m.greenCr)),
		B: level(luma + m.blue + term(cb, m.blueCb)),
		A: 0xFF,
	}
}

// RGBA converts src, whose samples have range r, into dst of the same size. Any
// subsampling will do; each chroma sample serves all the pixels that it covers.
func RGBA(dst *image.RGBA, src *image.YCbCr, r Range) error {
	var to plane
	var from planar
	if !to.setRGBA(dst) || !from.set(src) || to.w != 4*from.y.w || to.h != from.y.h {
		return ErrImage
	}
	origin := src.Rect.Min
	for y := range to.h {
		c := chromaIndex(origin.Y+y, from.yShift) - chromaIndex(origin.Y, from.yShift)
		out, luma, cb, cr := to.row(y), from.y.row(y), from.cb.row(c), from.cr.row(c)
		for x, v := range luma {
			i := chromaIndex(origin.X+x, from.xShift) - chromaIndex(origin.X, from.xShift)
			p := r.Color(v, cb[i], cr[i])
			*(*[4]byte)(out[4*x:]) = [4]byte{p.R, p.G, p.B, p.A}
		}
	}
	return nil
}
