package decode

import (
	"image"
	"strconv"
)

// Pattern names the colours of a Bayer mosaic's top left 2x2 pixels, row by row.
type Pattern uint8

// The patterns, with the values of IIDC's COLOR_FILTER_ID register.
const (
	RGGB Pattern = iota
	GBRG
	GRBG
	BGGR
)

// String returns a name such as "rggb".
func (p Pattern) String() string {
	if p > BGGR {
		return "Pattern(" + strconv.Itoa(int(p)) + ")"
	}
	return [...]string{"rggb", "gbrg", "grbg", "bggr"}[p]
}

// row describes row y of the mosaic, which has green and one other colour.
func (p Pattern) row(y int) (greenFirst, blue bool) {
	odd := y&1 != 0
	return (p == GBRG || p == GRBG) != odd, (p == GBRG || p == BGGR) != odd
}

// neighbours returns the indices before and after i, among n. At an edge the
// missing one is its mirror image, which has the same colour and field.
func neighbours(i, n int) (before, after int) {
	switch i {
	case 0:
		return 1, 1
	case n - 1:
		return i - 1, i - 1
	}
	return i - 1, i + 1
}

// Bayer8 turns a mosaic of one byte a pixel into colour, by bilinear
// interpolation. The mosaic is mirrored at its edges, and must be at least 2x2.
func Bayer8(dst *image.RGBA, data []byte, pattern Pattern) error {
	var p plane
	if !p.setRGBA(dst) || p.w < 2*4 || p.h < 2 || pattern > BGGR {
		return ErrImage
	}
	w := p.w / 4
	if !holds(data, w, p.h) {
		return ErrTruncated
	}
	for y := range p.h {
		above, below := neighbours(y, p.h)
		out, up, mid, down := p.row(y), data[above*w:][:w], data[y*w:][:w], data[below*w:][:w]
		greenFirst, blue := pattern.row(y)
		for x := range w {
			bayerPixel(out, up, mid, down, x, greenFirst, blue)
		}
	}
	return nil
}

func bayerPixel(dst, up, mid, down []byte, x int, greenFirst, blue bool) {
	l, r := neighbours(x, len(mid))
	red, green, other := bilinear(uint32(mid[x]), uint32(mid[l])+uint32(mid[r]), uint32(up[x])+uint32(down[x]),
		uint32(up[l])+uint32(up[r])+uint32(down[l])+uint32(down[r]), greenFirst == (x&1 == 0), blue)
	*(*[4]byte)(dst[4*x:]) = [4]byte{byte(red), byte(green), byte(other), 0xFF}
}

// bilinear returns a pixel's colour, given its own sample and the sums of its
// neighbours: the two in its row, the two in its column, and the four corners.
func bilinear(own, across, along, corners uint32, green, blueRow bool) (r, g, b uint32) {
	if green {
		r, g, b = (across+1)/2, own, (along+1)/2
	} else {
		r, g, b = own, (across+along+2)/4, (corners+2)/4
	}
	if blueRow {
		return b, g, r
	}
	return r, g, b
}

// Bayer16 is [Bayer8] for 16-bit samples.
func Bayer16(dst *image.RGBA64, data []byte, pattern Pattern, l Layout16) error {
	var p plane
	if !p.setRGBA64(dst) || p.w < 2*8 || p.h < 2 || pattern > BGGR {
		return ErrImage
	}
	w := p.w / 8
	if !holds(data, 2*w, p.h) {
		return ErrTruncated
	}
	for y := range p.h {
		above, below := neighbours(y, p.h)
		out, up, mid, down := p.row(y), data[above*2*w:], data[y*2*w:], data[below*2*w:]
		green, blue := pattern.row(y)
		// A window of three columns slides along the row. Of each it keeps the
		// row's own sample, and the sum of those above and below.
		column := func(x int) (own, along uint32) {
			return uint32(l.sample(mid[2*x:])), uint32(l.sample(up[2*x:])) + uint32(l.sample(down[2*x:]))
		}
		left, leftAlong := column(1)
		own, along := column(0)
		for x := range w {
			_, next := neighbours(x, w)
			right, rightAlong := column(next)
			r, g, b := bilinear(own, left+right, along, leftAlong+rightAlong, green, blue)
			putRGBA64(out[8*x:], r, g, b)
			left, leftAlong, own, along, green = own, along, right, rightAlong, !green
		}
	}
	return nil
}
