package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

// OmniCE tiles go in pairs, one in each half of the vectors: Cb with Cr, or two
// luma tiles side by side. Finding a block's length is a chain of dependent
// scalar steps, and the transform is all vector work, so each pair is parsed
// before the one ahead of it is transformed, and the processor overlaps the two.

// quantiser holds the shifts of one kind of plane, by v and then h.
type quantiser struct {
	name   string
	shifts [4][4]int
	// Whether 12-bit values can be too large for the transform's 16-bit lanes.
	canOverflow bool
}

var (
	luma   = quantiser{"luma", [4][4]int{{0, 1, 1, 2}, {1, 1, 1, 2}, {1, 1, 2, 2}, {2, 2, 2, 3}}, false}
	chroma = quantiser{"chroma", [4][4]int{{0, 2, 2, 3}, {2, 2, 2, 4}, {2, 2, 3, 4}, {3, 4, 4, 4}}, true}
)

// scales returns a block of 1<<(shift+ac), but with 1<<dc for the DC value. The
// words of a block are C(v,h) in this order:
//
//	00 20 01 21 02 22 03 23 | 10 30 11 31 12 32 13 33
func (q quantiser) scales(name string, dc, ac int) Mem {
	scales := make([]int, 16)
	for v, row := range q.shifts {
		for h, shift := range row {
			scales[v%2*8+2*h+v/2] = 1 << (shift + ac)
		}
	}
	scales[0] = 1 << dc
	return words(q.name+name, scales...)
}

// firstWord returns a block with one value for DC and another for the rest.
func firstWord(name string, dc, ac int) Mem {
	return words(name, dc, ac, ac, ac, ac, ac, ac, ac, ac, ac, ac, ac, ac, ac, ac, ac)
}

// omnice holds the registers that last for a whole call.
type omnice struct {
	frame, tables Register
	next, limit   Register // the next block, and the last place for a segment to start
	scratch       Mem
	transformer
	// The code for 12-bit blocks is rarely run, and is emitted after the rest.
	outOfLine []func()
}

func beginOmniCE(name string) *omnice {
	TEXT(name, NOSPLIT, "func(f *struct{}, data []byte, t *struct{}) (used int)")
	o := &omnice{frame: param("f"), tables: param("t"), next: pointer("data"), scratch: AllocLocal(64)}
	o.limit = length("data")
	ADDQ(o.next, o.limit)
	LEAQ(field(o.limit, "-const_segmentReach"), o.limit)
	o.transformer = newTransformer()
	return o
}

func (o *omnice) end() {
	SUBQ(pointer("data"), o.next)
	Store(o.next, Return("used"))
	ret()
	for _, emit := range o.outOfLine {
		emit()
	}
}

// leaveIfDone counts off n luma tiles, and jumps if there is no more to parse.
func (o *omnice) leaveIfDone(n uint8, to string) {
	SUBQ(U8(n), field(o.frame, "omniceFrame_left"))
	JEQ(LabelRef(to))
	CMPQ(o.next, o.limit)
	JHI(LabelRef(to))
}

func omniceColour() {
	o := beginOmniCE("omniceColourAsm")
	colour, left, right := newPair(), newPair(), newPair()
	o.parsePair(colour, chroma)
	Label("segment")
	o.parsePair(left, luma)
	o.storeChroma(colour)
	o.parsePair(right, luma)
	o.storeLuma(left)
	o.leaveIfDone(4, "last")
	o.parsePair(colour, chroma)
	o.storeLuma(right)
	JMP(LabelRef("segment"))
	Label("last")
	o.storeLuma(right)
	o.end()
}

func omniceGray() {
	o := beginOmniCE("omniceGrayAsm")
	this, next := newPair(), newPair()
	o.parsePair(this, luma)
	Label("pair")
	o.leaveIfDone(2, "last")
	o.parsePair(next, luma)
	o.storeLuma(this)
	VMOVDQA(next.even, this.even)
	VMOVDQA(next.odd, this.odd)
	JMP(LabelRef("pair"))
	Label("last")
	o.storeLuma(this)
	o.end()
}

// pair holds two blocks' coefficients: those of even v, and those of odd v.
type pair struct{ even, odd VecVirtual }

func newPair() pair { return pair{YMM(), YMM()} }

func (o *omnice) parsePair(p pair, q quantiser) {
	a, b := o.parse(q), o.parse(q)
	VINSERTI128(U8(1), b.AsX(), a, p.even)
	VPERM2I128(U8(0x31), b, a, p.odd)
}

// parse reads one block, and returns its coefficients. See parseTables.
func (o *omnice) parse(q quantiser) VecVirtual {
	Comment(fmt.Sprintf("Parse a %s block: which positions are sent, and where their values start.", q.name))
	header, sent, values, count := GP64(), GP64(), GP64(), GP64()
	MOVBLZX(Mem{Base: o.next}, header.As32())
	MOVQ(Mem{Base: o.next, Disp: 1}, sent)
	BSWAPQ(sent)
	ORQ(field(o.tables, "parseTables_force").Idx(header, 8), sent)
	ANDQ(field(o.tables, "parseTables_keep").Idx(header, 8), sent)
	MOVBLZX(field(o.tables, "parseTables_values").Idx(header, 1), values.As32())
	ADDQ(o.next, values)
	POPCNTQ(sent, count)

	// control looks up a shuffle by the map's bits for positions first to last.
	control := func(table string, first, last int) Mem {
		index := GP64()
		RORXQ(U8(63-last-5), sent, index)
		ANDL(U32((1<<(last-first+1)-1)<<5), index.As32())
		return field(o.tables, "parseTables_"+table).Idx(index, 1)
	}
	early := op(VPADDB, load(control("early", 1, 8)), control("middle", 9, 13))
	late := load(control("late", 17, 24))
	SHRQ(U8(63-16), sent)
	POPCNTL(sent.As32(), sent.As32())
	// gather takes the bytes of the coefficients used, from the array of values at m.
	gather := func(m Mem) VecVirtual {
		return op(VPOR,
			op(VPSHUFB, op(VBROADCASTI128, m.Offset(-2)), early),
			op(VPSHUFB, op(VBROADCASTI128, m.Idx(sent, 1)), late))
	}

	block, wide, done := YMM(), label("wide"), label("parsed")
	TESTB(U8(0x40), header.As8())
	JEQ(LabelRef(wide))
	LEAQ(at(values, count, 1), o.next)
	// With every value at the top of its word, one multiplication extends the
	// signs and undoes the quantiser.
	VPMULHW(q.scales("NarrowScales", 12, 8), op(VPMULLW, gather(Mem{Base: values}), firstWord("raiseDC", 16, 1)), block)
	Label(done)

	o.outOfLine = append(o.outOfLine, func() {
		Label(wide)
		LEAQ(at(count, count, 2).Offset(1), count)
		SHRQ(U8(1), count)
		LEAQ(at(values, count, 1), o.next)
		o.splitWide(values)
		low := op(VPSRLW, gather(o.scratch.Offset(2)), U8(8))
		whole := op(VPOR, low, gather(o.scratch.Offset(32+2)))
		if q.canOverflow {
			// With AC values below 1024, no result of either pass exceeds 26,000.
			fits := label("fits")
			VPTEST(firstWord("tooLarge", 0, -1024), op(VPABSW, whole))
			JEQ(LabelRef(fits))
			MOVB(U8(1), field(o.frame, "omniceFrame_overflow"))
			Label(fits)
		}
		VPMULLW(q.scales("Scales", 0, 0), whole, block)
		JMP(LabelRef(done))
	})
	return block
}

// splitWide unpacks 12-bit values into two arrays in scratch, of their low bytes
// and of their high bytes. Each is laid out as 0, DC, AC, AC and so on, and so
// can be gathered as if it were an 8-bit block.
func (o *omnice) splitWide(values Register) {
	// Eight values fill 12 bytes. The odd ones are at the top of their word; the
	// even ones, and DC, are raised there.
	spread := []byte{0, 1, 1, 2, 3, 4, 4, 5, 6, 7, 7, 8, 9, 10, 10, 11}
	spreadFirst := append(append([]byte{zero, zero, 1, 2}, spread[4:]...), spread...)
	unpack := func(offset int, control, raise Mem) VecVirtual {
		m := Mem{Base: values, Disp: offset - 3}
		return op(VPSRAW, op(VPMULLW, op(VPSHUFB, loadHalves(m, m.Offset(24)), control), raise), U8(4))
	}
	a := unpack(0, bytes("spreadFirst", spreadFirst...), words("raiseFirst", 16, 16, 16, 1, 16, 1, 16, 1, 16, 1, 16, 1, 16, 1, 16, 1))
	b := unpack(12, bytes("spread", spread...), words("raiseEven", 16, 1))
	VMOVDQU(op(VPACKUSWB, op(VPAND, a, lowBytes()), op(VPAND, b, lowBytes())), o.scratch)
	VMOVDQU(op(VPACKSSWB, op(VPSRAW, a, U8(8)), op(VPSRAW, b, U8(8))), o.scratch.Offset(32))
}

func lowBytes() Mem { return words("lowBytes", 0xFF) }
