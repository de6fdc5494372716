package decode

import "image"

// Parity names one of the two fields of an interlaced picture.
type Parity uint8

const (
	// Top is the field that holds rows 0, 2, 4 and so on.
	Top Parity = iota
	// Bottom is the field that holds rows 1, 3, 5 and so on.
	Bottom
)

// Bob fills the plane dst from one field, interpolating the rows between.
func Bob(dst, field *image.Gray, p Parity) error {
	w, h := dst.Rect.Dx(), field.Rect.Dy()
	if w != field.Rect.Dx() || h == 0 {
		return ErrImage
	}
	for y := range dst.Rect.Dy() {
		a, b := min(max(y-int(p), 0)/2, h-1), min((y-int(p)+1)/2, h-1)
		for x := range w {
			dst.Pix[y*dst.Stride+x] = uint8((int(field.Pix[a*field.Stride+x]) + int(field.Pix[b*field.Stride+x]) + 1) / 2)
		}
	}
	return nil
}

// Bob16 is [Bob] for 16-bit samples.
func Bob16(dst, field *image.Gray16, p Parity) error {
	w, h := dst.Rect.Dx(), field.Rect.Dy()
	if w != field.Rect.Dx() || h == 0 {
		return ErrImage
	}
	for y := range dst.Rect.Dy() {
		a, b := min(max(y-int(p), 0)/2, h-1), min((y-int(p)+1)/2, h-1)
		for x := range w {
			c := field.Gray16At(x, a)
			c.Y = uint16((int(c.Y) + int(field.Gray16At(x, b).Y) + 1) / 2)
			dst.SetGray16(x, y, c)
		}
	}
	return nil
}

// Adaptive fills the plane dst from the woven plane cur. It keeps the field
// that came first, weaves in the other where nothing has moved since the woven
// plane prev, and interpolates elsewhere.
func Adaptive(dst, prev, cur *image.Gray, first Parity) error {
	w, h := dst.Rect.Dx(), dst.Rect.Dy()
	if h < 2 || cur.Rect.Size() != dst.Rect.Size() || prev.Rect.Size() != dst.Rect.Size() {
		return ErrImage
	}
	for y := range h {
		up, down := y-1, y+1
		if up < 0 {
			up = down
		} else if down == h {
			down = up
		}
		for x := range w {
			v := cur.Pix[y*cur.Stride+x]
			if y&1 != int(first) && v != prev.Pix[y*prev.Stride+x] {
				v = uint8((int(cur.Pix[up*cur.Stride+x]) + int(cur.Pix[down*cur.Stride+x]) + 1) / 2)
			}
			dst.Pix[y*dst.Stride+x] = v
		}
	}
	return nil
}
