package decode

import (
	"encoding/binary"
	"math"
)

// The transform's constants: kn is about cos(nπ/16)/2, times 1<<basisBits. They
// are not all the nearest integers, and must be exactly these.
const (
	k1, k2, k3, k4, k5, k6, k7 = 16068, 15136, 13624, 11584, 9104, 6270, 3196

	basisBits = 15
)

// fillTile is transform for a block with no AC values.
func fillTile(dst []byte, stride int, dc int16) {
	sample := min(max(int32(dc)*k4>>basisBits*k4>>basisBits+128, 0), 255)
	row := uint64(sample) * eachByte
	for y := range tileSide {
		binary.LittleEndian.PutUint64(dst[y*stride:y*stride+tileSide], row)
	}
}

// Every sum of the transform fits 32 bits, so it works on two rows at once: one
// word holds the first row's value plus the second's times secondRow.
const (
	secondRow = 1 << 32
	bothRows  = 1 + secondRow
)

// verticalWeights holds the vertical pass's constants for one kind of plane, by
// horizontal frequency, with the quantiser's shifts multiplied in. Each is named
// for its vertical frequency and its pair of rows.
type verticalWeights [4]struct{ v0, v1Rows01, v2Rows01, v3Rows01, v1Rows23, v2Rows23, v3Rows23 int64 }

var lumaWeights, chromaWeights = newVerticalWeights(&lumaShifts), newVerticalWeights(&chromaShifts)

func newVerticalWeights(shifts *[4][4]uint8) (weights verticalWeights) {
	for h := range weights {
		rows := func(v int, first, second int64) int64 { return (first + second*secondRow) << shifts[v][h] }
		w := &weights[h]
		w.v0 = rows(0, k4, k4)
		w.v1Rows01, w.v1Rows23 = rows(1, k1, k3), rows(1, k5, k7)
		w.v2Rows01, w.v2Rows23 = rows(2, k2, k6), rows(2, -k6, -k2)
		w.v3Rows01, w.v3Rows23 = rows(3, k3, -k7), rows(3, -k1, -k5)
	}
	return weights
}

// transform is the inverse DCT. Each pass makes two mirrored outputs from one
// sum of the even frequencies and one of the odd.
func transform(dst []byte, stride int, c *coefficients, weights *verticalWeights) {
	var t [4][4]int64 // by pair of rows, and then by horizontal frequency
	for h := range 4 {
		c, w := &c[h], &weights[h]
		c1, c2, c3 := int64(c[1]), int64(c[2]), int64(c[3])
		flat := int64(c[0])*w.v0 + verticalBias
		even, odd := flat+c2*w.v2Rows01, c1*w.v1Rows01+c3*w.v3Rows01
		t[0][h], t[3][h] = descale(even+odd), descale(even-odd)
		even, odd = flat+c2*w.v2Rows23, c1*w.v1Rows23+c3*w.v3Rows23
		t[1][h], t[2][h] = descale(even+odd), descale(even-odd)
	}
	put := func(y int, samples uint64) { binary.LittleEndian.PutUint64(dst[y*stride:y*stride+tileSide], samples) }
	a, b := across(t[0][0], t[0][1], t[0][2], t[0][3])
	put(0, a)
	put(1, b)
	a, b = across(t[1][0], t[1][1], t[1][2], t[1][3])
	put(2, a)
	put(3, b)
	a, b = across(t[2][0], t[2][1], t[2][2], t[2][3])
	put(5, a)
	put(4, b)
	a, b = across(t[3][0], t[3][1], t[3][2], t[3][3])
	put(7, a)
	put(6, b)
}

// verticalBias is 1<<31 for each row. It makes their sums positive, so that
// neither borrows from the other.
const verticalBias = math.MinInt64 + 1<<31

// descale drops the fractions of both rows, rounding down, and then the bias.
func descale(sums int64) int64 {
	const whole = 32 - basisBits
	return int64(uint64(sums)>>basisBits)&((1<<whole-1)*bothRows) - 1<<(whole-1)*bothRows
}

// across is the horizontal pass. It returns the samples of two rows.
func across(t0, t1, t2, t3 int64) (first, second uint64) {
	flat, outer, inner := t0*k4+128<<basisBits*bothRows, t2*k2, t2*k6
	even, odd := flat+outer, t1*k1+t3*k3
	x0, x7 := even+odd, even-odd
	even, odd = flat+inner, t1*k3-t3*k7
	x1, x6 := even+odd, even-odd
	even, odd = flat-inner, t1*k5-t3*k1
	x2, x5 := even+odd, even-odd
	even, odd = flat-outer, t1*k7-t3*k5
	x3, x4 := even+odd, even-odd
	if (x0|x1|x2|x3|x4|x5|x6|x7)&^((256<<basisBits-1)*bothRows) != 0 {
		x0, x1, x2, x3 = clampRows(x0), clampRows(x1), clampRows(x2), clampRows(x3)
		x4, x5, x6, x7 = clampRows(x4), clampRows(x5), clampRows(x6), clampRows(x7)
	}
	left, right := packRows(x0, x1, x2, x3), packRows(x4, x5, x6, x7)
	return uint64(uint32(left)) | right<<32, left>>32 | right&^(secondRow-1)
}

// packRows turns four columns of sums into bytes: the first row's in the low
// half of the result, and the second's in the high half.
func packRows(a, b, c, d int64) uint64 {
	const sample = 0xFF << basisBits * bothRows
	return uint64(a&sample)>>15 | uint64(b&sample)>>7 | uint64(c&sample)<<1 | uint64(d&sample)<<9
}

func clampRows(sums int64) int64 {
	first := int64(int32(sums))
	second := (sums - first) >> 32
	return min(max(first, 0), 255<<basisBits) + min(max(second, 0), 255<<basisBits)*secondRow
}
