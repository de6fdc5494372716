package decode

import (
	"encoding/binary"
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
		// Away from the edges, pixels go in pairs: red or blue, and then green.
		start := 2
		if greenFirst {
			start = 1
		}
		end := start
		if n := (w - 1 - start) &^ 1; n >= vectorWidth {
			end += n
			bayerPairs(out[4*start:4*end], up[start-1:end+1], mid[start-1:end+1], down[start-1:end+1], blue)
		}
		for x := range start {
			bayerPixel(out, up, mid, down, x, greenFirst, blue)
		}
		for x := end; x < w; x++ {
			bayerPixel(out, up, mid, down, x, greenFirst, blue)
		}
	}
	return nil
}

// bayerPairs fills dst, an even number of pixels and at least vectorWidth, of
// which the first is not green. The three rows reach one sample further on either side.
func bayerPairs(dst, up, mid, down []byte, blue bool) {
	n := len(dst) / 4
	if useAssembly && hasArithmeticKernels {
		bayerPairsAsm(dst, up, mid, down, blue)
		return
	}
	for x := 0; x < n; x += vectorWidth {
		x := min(x, n-vectorWidth)
		type row = *[1 + vectorWidth + 1]byte
		out, u, m, d := (*[4 * vectorWidth]byte)(dst[4*x:]), row(up[x:]), row(mid[x:]), row(down[x:])
		for i := 0; i <= vectorWidth-8; i += 8 {
			bayerEight((*[32]byte)(out[4*i:]), (*[10]byte)(u[i:]), (*[10]byte)(m[i:]), (*[10]byte)(d[i:]), blue, lowBytes)
		}
	}
}

// bayerEight makes four pairs, one in each 16-bit lane. A pair needs four columns:
//
//	other  green  other  green
//	left   own    green  next     own and green are the pair
//	other  green  other  green
//
// The mask low is always lowBytes. Were it a constant, the compiler would store
// the alpha bytes one by one.
func bayerEight(dst *[32]byte, up, mid, down *[10]byte, blue bool, low uint64) {
	le := binary.LittleEndian
	column := func(row *[10]byte, i int) uint64 { return le.Uint64(row[i:]) & low }
	alongGreen, own, green := column(up, 2)+column(down, 2), column(mid, 1), column(mid, 2)
	// Times 64, a sum of four has its mean in the high byte of its lane.
	g0 := (column(mid, 0) + green + column(up, 1) + column(down, 1) + 2*eachWord) << 6 &^ low
	r0, b0 := own, (column(up, 0)+column(down, 0)+alongGreen+2*eachWord)>>2&low
	r1, b1 := (own+le.Uint64(mid[2:])>>8&low+eachWord)>>1&low, (alongGreen+eachWord)>>1&low
	if blue {
		r0, b0, r1, b1 = b0, r0, b1, r1
	}
	// put stores four pixels, each with a gap after it.
	put := func(at int, rg, ba uint64) {
		swap := (rg>>16 ^ ba) & 0x0000FFFF0000FFFF
		even, odd := rg^swap<<16, ba^swap
		le.PutUint32(dst[at:], uint32(even))
		le.PutUint32(dst[at+8:], uint32(odd))
		le.PutUint32(dst[at+16:], uint32(even>>32))
		le.PutUint32(dst[at+24:], uint32(odd>>32))
	}
	put(0, r0|g0, b0|^low)
	put(4, r1|green<<8, b1|^low)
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
			binary.BigEndian.PutUint64(out[8*x:8*x+8], uint64(r)<<48|uint64(g)<<32|uint64(b)<<16|0xFFFF)
			left, leftAlong, own, along, green = own, along, right, rightAlong, !green
		}
	}
	return nil
}
