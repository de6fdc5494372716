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
		if n := (w - 1 - start) &^ 1; n >= 8 {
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

// bayerPairs fills dst, an even number of pixels and at least 8, of which the
// first is not green. The three rows reach one sample further on either side.
func bayerPairs(dst, up, mid, down []byte, blue bool) {
	n := len(dst) / 4
	if useAssembly && hasArithmeticKernels && n >= vectorWidth {
		bayerPairsAsm(dst, up, mid, down, blue)
		return
	}
	up, down = up[:len(mid)], down[:len(mid)]
	for x := 0; x < n; x += 8 {
		x := min(x, n-8)
		// Each lane serves one pair, and needs four columns:
		//
		//	other  green  other  green
		//	left   own    green  next     own and green are the pair
		//	other  green  other  green
		u, m, d := up[x:x+10], mid[x:x+10], down[x:x+10]
		upLeft, upOwn := evenOdd(u)
		downLeft, downOwn := evenOdd(d)
		left, own := evenOdd(m)
		green, next := evenOdd(m[2:])
		alongGreen := binary.LittleEndian.Uint64(u[2:])&lowBytes + binary.LittleEndian.Uint64(d[2:])&lowBytes

		g0 := (left + green + upOwn + downOwn + 2*eachWord) >> 2 & lowBytes
		r0, b0 := own, (upLeft+downLeft+alongGreen+2*eachWord)>>2&lowBytes
		r1, b1 := (own+next+eachWord)>>1&lowBytes, (alongGreen+eachWord)>>1&lowBytes
		if blue {
			r0, b0, r1, b1 = b0, r0, b1, r1
		}
		out := (*[32]byte)(dst[4*x : 4*x+32])
		putAlternate(out[:], r0|g0<<8, b0|^uint64(lowBytes))
		putAlternate(out[4:], r1|green<<8, b1|^uint64(lowBytes))
	}
}

// putAlternate stores four pixels, whose halves are in the lanes of rg and ba,
// with a gap of one pixel after each.
func putAlternate(dst []byte, rg, ba uint64) {
	const low = 0x0000FFFF0000FFFF
	even, odd := rg&low|ba&low<<16, rg>>16&low|ba&^low
	binary.LittleEndian.PutUint32(dst, uint32(even))
	binary.LittleEndian.PutUint32(dst[8:], uint32(odd))
	binary.LittleEndian.PutUint32(dst[16:], uint32(even>>32))
	binary.LittleEndian.PutUint32(dst[24:], uint32(odd>>32))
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
