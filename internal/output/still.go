package output

import (
	"bytes"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/decode"
)

const jpegQuality = 92

// Stills encodes frames as PNG or JPEG, with the right colours and the pixels
// unscaled. The zero value is ready. It serves one goroutine at a time.
type Stills struct{ rgba *image.RGBA }

// PNG keeps grey pictures grey, and 16-bit samples 16-bit.
func (s *Stills) PNG(w io.Writer, f *capture.Frame) error {
	if f.Image == nil {
		return errNoPicture
	}
	return png.Encode(w, s.image(f))
}

// JPEG encodes at a quality that adds no visible loss to these sources.
func (s *Stills) JPEG(w io.Writer, f *capture.Frame) error {
	if f.Image == nil {
		return errNoPicture
	}
	return jpeg.Encode(w, s.image(f), &jpeg.Options{Quality: jpegQuality})
}

// image returns the frame as a type for which the encoders have a fast path.
func (s *Stills) image(f *capture.Frame) image.Image {
	switch f.Image.(type) {
	case *image.YCbCr:
		s.rgba = f.RGBA(s.rgba)
		return s.rgba
	case *image.Gray:
		if f.Range == decode.StudioRange {
			gray := image.NewGray(f.Bounds())
			draw.Draw(gray, gray.Rect, f, image.Point{}, draw.Src)
			return gray
		}
	case *capture.YCbCr16:
		return f
	}
	return f.Image
}

// stillWriter writes each frame to a file of its own.
type stillWriter struct {
	target *Target
	stills Stills
	buf    bytes.Buffer
	count  int
}

func (w *stillWriter) Write(f *capture.Frame) error {
	encode := w.stills.PNG
	if w.target.kind == jpegStill {
		encode = w.stills.JPEG
	}
	w.buf.Reset()
	if err := encode(&w.buf, f); err != nil {
		return err
	}
	w.count++
	return WriteFile(w.target.path(w.count), w.buf.Bytes(), w.target.overwrite)
}

func (w *stillWriter) Close() error { return nil }
