package decode

import (
	"encoding/binary"
	"math/bits"
)

// coefficients holds the one of frequencies (v, h) at 4*h+v. Its length is a
// power of two, which spares the bounds checks.
type coefficients [32]int16

// unusedCoefficient is where the values go that are parsed and thrown away.
const unusedCoefficient = 16

// omniceBlock decodes the tile at the start of data, which has at least
// blockWindow bytes, and returns its length.
func omniceBlock(dst []byte, stride int, data []byte, p *places) int {
	b := (*[blockWindow]byte)(data)
	header := b[0]
	sent := (binary.BigEndian.Uint64(b[1:]) | omniceTables.force[header]) & omniceTables.keep[header]
	start := int(omniceTables.values[header])
	word := func(i int) int16 { return int16(b[i&(blockWindow-1)]) | int16(b[(i+1)&(blockWindow-1)])<<8 }
	dc := word(start-2) << 4 >> 4
	if sent == 0 {
		fillTile(dst, stride, dc)
		return start
	}

	var c coefficients
	c[0] = dc
	size := bits.OnesCount64(sent)
	used := bits.Reverse32(uint32(sent>>32)) & (2<<lastUsed - 1)
	if header&headerNarrow != 0 {
		for at := start; used != 0; used, at = used&(used-1), at+1 {
			place := p[bits.TrailingZeros32(used)&31]
			c[place.index&31] = int16(int8(b[at&(blockWindow-1)])) * int16(place.scale)
		}
	} else {
		size = (3*size + 1) / 2
		for nibble := 2 * start; used != 0; used, nibble = used&(used-1), nibble+3 {
			place := p[bits.TrailingZeros32(used)&31]
			c[place.index&31] = word(nibble>>1) << (4 - nibble&1*4) >> 4 * int16(place.scale)
		}
	}
	transform(dst, stride, &c)
	return start + size
}

// The transform's constants: kn is about cos(nπ/16)/2, times 1<<basisBits. They
// are not all the nearest integers, and must be exactly these.
const (
	k1, k2, k3, k4, k5, k6, k7 = 16068, 15136, 13624, 11584, 9104, 6270, 3196

	basisBits = 15
)

// fillTile is transform for a block with no AC values.
func fillTile(dst []byte, stride int, dc int16) {
	sample := min(max(int32(dc)*k4>>basisBits*k4>>basisBits+128, 0), 255)
	for y := range tileSide {
		binary.LittleEndian.PutUint64(dst[y*stride:], uint64(sample)*eachByte)
	}
}

// Every sum of the transform fits 32 bits, so it works on two rows at once: one
// word holds the first row's value plus the second's times secondRow.
const (
	secondRow = 1 << 32
	bothRows  = 1 + secondRow
)

// transform is the inverse DCT. Each pass makes two mirrored outputs from one
// sum of the even frequencies and one of the odd.
func transform(dst []byte, stride int, c *coefficients) {
	var t [4][4]int64 // by pair of rows, and then by horizontal frequency
	for h := range 4 {
		c0, c1, c2, c3 := int64(c[4*h]), int64(c[4*h+1]), int64(c[4*h+2]), int64(c[4*h+3])
		flat := c0 * (k4 * bothRows)
		even, odd := flat+c2*(k2+k6*secondRow), c1*(k1+k3*secondRow)+c3*(k3-k7*secondRow)
		t[0][h], t[3][h] = descale(even+odd), descale(even-odd)
		even, odd = flat-c2*(k6+k2*secondRow), c1*(k5+k7*secondRow)-c3*(k1+k5*secondRow)
		t[1][h], t[2][h] = descale(even+odd), descale(even-odd)
	}
	for i, rows := range &[4][2]int{{0, 1}, {2, 3}, {5, 4}, {7, 6}} {
		t := &t[i]
		flat := t[0]*k4 + 128<<basisBits*bothRows
		outer, inner := t[2]*k2, t[2]*k6
		odd0, odd1 := t[1]*k1+t[3]*k3, t[1]*k3-t[3]*k7
		odd2, odd3 := t[1]*k5-t[3]*k1, t[1]*k7-t[3]*k5
		left := packRows(flat+outer+odd0, flat+inner+odd1, flat-inner+odd2, flat-outer+odd3)
		right := packRows(flat-outer-odd3, flat-inner-odd2, flat+inner-odd1, flat+outer-odd0)
		first, second := rows[0]*stride, rows[1]*stride
		binary.LittleEndian.PutUint64(dst[first:first+tileSide], left&(secondRow-1)|right<<32)
		binary.LittleEndian.PutUint64(dst[second:second+tileSide], left>>32|right&^(secondRow-1))
	}
}

// descale drops the fractions of both rows, rounding down. The bias makes them
// positive meanwhile, so that neither borrows from the other.
func descale(sums int64) int64 {
	const bias = 1 << 31 * bothRows
	return int64((uint64(sums)+bias)>>basisBits&((1<<(32-basisBits)-1)*bothRows) - bias>>basisBits)
}

// packRows turns four columns of sums into bytes: the first row's in the low
// half of the result, and the second's in the high half.
func packRows(a, b, c, d int64) uint64 {
	const sample = 0xFF << basisBits * bothRows
	if (a|b|c|d)&^((256<<basisBits-1)*bothRows) != 0 {
		a, b, c, d = clampRows(a), clampRows(b), clampRows(c), clampRows(d)
	}
	return uint64(a&sample)>>15 | uint64(b&sample)>>7 | uint64(c&sample)<<1 | uint64(d&sample)<<9
}

func clampRows(sums int64) int64 {
	first := int64(int32(sums))
	second := (sums - first) >> 32
	return min(max(first, 0), 255<<basisBits) + min(max(second, 0), 255<<basisBits)*secondRow
}
