// Package studio turns any image into the samples that a BT.656 output sends.
package studio

import (
	"image"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/decode"
	"github.com/fieldgrab/fieldgrab/internal/convert"
	"github.com/fieldgrab/fieldgrab/internal/modes"
	"github.com/fieldgrab/fieldgrab/internal/picture"
)

// Converter keeps the space that conversions need. The zero value is ready.
type Converter struct {
	convert convert.Converter
	source  capture.Frame
	result  image.Image
}

// Convert returns img at the given size, as 4:2:2 in studio range. The result
// may be img's own samples, and is valid until the next call.
//
// A *capture.Frame says what range it has. Any other image has Go's full range.
func (c *Converter) Convert(img image.Image, size image.Point) (*image.YCbCr, error) {
	f, ok := img.(*capture.Frame)
	if !ok {
		c.source, f = capture.Frame{Image: img}, &c.source
		defer func() { c.source.Image = nil }()
	}
	if f.Image == nil {
		return nil, convert.ErrNoPicture
	}
	bounds := f.Bounds()
	if err := modes.CheckSize(bounds.Dx(), bounds.Dy()); err != nil {
		return nil, err
	}
	if bounds.Min != (image.Point{}) {
		f = &capture.Frame{Image: atOrigin(f), Field: f.Field}
	}
	if same, ok := f.Image.(*image.YCbCr); ok && f.Range == decode.StudioRange &&
		bounds.Size() == size && same.SubsampleRatio == image.YCbCrSubsampleRatio422 {
		return same, nil
	}
	dst := picture.YCbCr(c.result, size.X, size.Y, image.YCbCrSubsampleRatio422)
	c.result = dst
	return dst, c.convert.Into(dst, decode.StudioRange, f)
}

// atOrigin copies a picture whose top left corner is not at (0, 0).
func atOrigin(f *capture.Frame) *image.RGBA {
	rgba := f.RGBA(nil)
	rgba.Rect = rgba.Rect.Sub(rgba.Rect.Min)
	return rgba
}

// Height525 returns the height at which a picture goes into the 486 rows of the
// 525-line standard, and the row at which it starts. One of 720x480 is not
// scaled: it goes on lines 23 and 286, or if its bottom field is the first, as
// in DV, on lines 285 and 23.
func Height525(img image.Image) (height, top int) {
	if img.Bounds().Size() != image.Pt(720, 480) {
		return 486, 0
	}
	if f, ok := img.(*capture.Frame); ok && f.Field == capture.BottomFirst {
		return 480, 4
	}
	return 480, 5
}
