package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// basis is K(i,k) for i below 4; K(7-i,k) is the same for even k, and its
// negative for odd k. Both passes divide by 1<<15, so with the constants doubled
// each result is simply the high word of a 32-bit sum.
var basis = [4][4]int{
	{11584, 16068, 15136, 13624},
	{11584, 13624, 6270, -3196},
	{11584, 9104, -6270, -16068},
	{11584, 3196, -15136, -9104},
}

// weights returns K(i,k) and K(i,k+2), doubled, for each i in turn.
func weights(name string, k int, is ...int) Mem {
	var w []int
	for _, i := range is {
		w = append(w, 2*basis[i][k], 2*basis[i][k+2])
	}
	return words(name, w...)
}

// transformer holds the constants that the horizontal pass uses most.
type transformer struct{ pickEven, pickOdd, evenWeights, oddWeights VecVirtual }

func newTransformer() transformer {
	return transformer{
		pickEven:    load(bytes("highWords02", 2, 3, 10, 11)),
		pickOdd:     load(bytes("highWords13", 6, 7, 14, 15)),
		evenWeights: load(weights("evenAcross", 0, 0, 1, 2, 3)),
		oddWeights:  load(weights("oddAcross", 1, 0, 1, 2, 3)),
	}
}

// rows returns the samples of rows y and 7-y of both tiles, A and B:
//
//	A(y) A(7-y) | B(y) B(7-y)
func (t transformer) rows(p pair, y int) VecVirtual {
	even := op(VPMADDWD, p.even, weights(fmt.Sprint("evenDown", y), 0, y))
	odd := op(VPMADDWD, p.odd, weights(fmt.Sprint("oddDown", y), 1, y))
	upper, lower := t.across(op(VPADDD, even, odd)), t.across(op(VPSUBD, even, odd))
	// Packing clamps to -128..127, and flipping the top bit adds 128.
	samples := op(VPXOR, op(VPACKSSWB, upper, lower), bytes("topBits", 0x80))
	return op(VPSHUFB, samples, bytes("unmirror", 0, 2, 4, 6, 7, 5, 3, 1, 8, 10, 12, 14, 15, 13, 11, 9))
}

// across is the horizontal pass. It takes one row's T(h) in the high words, and
// returns words for the columns 0 7 1 6 2 5 3 4.
func (t transformer) across(row VecVirtual) VecVirtual {
	even := op(VPMADDWD, op(VPSHUFB, row, t.pickEven), t.evenWeights)
	odd := op(VPMADDWD, op(VPSHUFB, row, t.pickOdd), t.oddWeights)
	left, right := op(VPADDD, even, odd), op(VPSUBD, even, odd)
	return op(VPBLENDW, op(VPSRLD, left, U8(16)), right, U8(0b10101010))
}

// tileField addresses a field of the frame's walk over one plane.
func (o *omnice) tileField(plane, name string) Mem {
	return field(o.frame, "omniceFrame_"+plane+"+"+name)
}

// advance is tiles.next for a step of width samples. It returns the offset of
// the tile in its plane, and the stride.
func (o *omnice) advance(plane string, width uint8) (offset, stride Register) {
	offset, stride = GP64(), GP64()
	x, sameRow := GP64(), label("sameRow")
	MOVQ(o.tileField(plane, "tiles_offset"), offset)
	MOVQ(o.tileField(plane, "tiles_x"), x)
	MOVQ(o.tileField(plane, "tiles_plane+plane_stride"), stride)
	ADDQ(x, offset)
	ADDQ(U8(width), x)
	CMPQ(x, o.tileField(plane, "tiles_plane+plane_w"))
	JNE(LabelRef(sameRow))
	IMUL3Q(U8(8), stride, x)
	ADDQ(x, o.tileField(plane, "tiles_offset"))
	XORL(x.As32(), x.As32())
	Label(sameRow)
	MOVQ(x, o.tileField(plane, "tiles_x"))
	return offset, stride
}

// tileRows returns the addresses of the eight rows of the tile at offset.
func (o *omnice) tileRows(plane string, offset, stride, stride3 Register) (rows [8]Mem) {
	top, middle := GP64(), GP64()
	MOVQ(o.tileField(plane, "tiles_plane+plane_pix"), top)
	ADDQ(offset, top)
	LEAQ(at(top, stride, 4), middle)
	for i, base := range []Register{top, middle} {
		copy(rows[4*i:], []Mem{{Base: base}, at(base, stride, 1), at(base, stride, 2), at(base, stride3, 1)})
	}
	return rows
}

func (o *omnice) storeLuma(p pair) {
	Comment("Transform two luma tiles, side by side.")
	offset, stride := o.advance("y", 16)
	dst := o.tileRows("y", offset, stride, tripled(stride))
	for y := range 4 {
		storeHalves(op(VPERMQ, o.rows(p, y), U8(0b11_01_10_00)), dst[y], dst[7-y])
	}
}

func (o *omnice) storeChroma(p pair) {
	Comment("Transform a Cb and a Cr tile. The planes are alike, so Cb's walk serves both.")
	offset, stride := o.advance("cb", 8)
	stride3 := tripled(stride)
	cb, cr := o.tileRows("cb", offset, stride, stride3), o.tileRows("cr", offset, stride, stride3)
	for y := range 4 {
		samples, high := o.rows(p, y), XMM()
		VMOVQ(samples.AsX(), cb[y])
		VMOVHPS(samples.AsX(), cb[7-y])
		VEXTRACTI128(U8(1), samples, high)
		VMOVQ(high, cr[y])
		VMOVHPS(high, cr[7-y])
	}
}
