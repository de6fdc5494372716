package capture

import (
	"image"
	"image/color"

	"github.com/fieldgrab/fieldgrab/decode"
)

// YCbCr16 is a 4:2:2 picture with more than 8 bits a sample. The samples sit at
// the top of their 16 bits: the 10-bit value v is stored as v<<6. Like
// [image.YCbCr] it assumes full range; the [Frame] that holds it knows better.
type YCbCr16 struct {
	// Cb and Cr are half as wide as Y, rounded up.
	Y, Cb, Cr *image.Gray16
}

// Bounds implements [image.Image].
func (p *YCbCr16) Bounds() image.Rectangle { return p.Y.Rect }

// ColorModel implements [image.Image].
func (p *YCbCr16) ColorModel() color.Model { return color.RGBA64Model }

// At implements [image.Image].
func (p *YCbCr16) At(x, y int) color.Color { return p.colorAt(x, y, decode.FullRange) }

func (p *YCbCr16) colorAt(x, y int, r decode.Range) color.RGBA64 {
	const (
		redWeight, blueWeight = 0.299, 0.114 // BT.601 section 2.5.1
		greenWeight           = 1 - redWeight - blueWeight
	)
	black, lumaSpan, chromaSpan := 0.0, 65535.0, 65535.0
	if r == decode.StudioRange {
		black, lumaSpan, chromaSpan = 16<<8, 219<<8, 224<<8
	}
	luma := (float64(p.Y.Gray16At(x, y).Y) - black) / lumaSpan
	blue := luma + 2*(1-blueWeight)*(float64(p.Cb.Gray16At(x/2, y).Y)-1<<15)/chromaSpan
	red := luma + 2*(1-redWeight)*(float64(p.Cr.Gray16At(x/2, y).Y)-1<<15)/chromaSpan
	green := (luma - redWeight*red - blueWeight*blue) / greenWeight
	level := func(v float64) uint16 { return uint16(min(max(v, 0), 1)*65535 + 0.5) }
	return color.RGBA64{level(red), level(green), level(blue), 65535}
}
