package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/reg"
)

func average() {
	TEXT("averageAsm", NOSPLIT, "func(dst, a, b []byte)")
	dst, a, b := pointer("dst"), pointer("a"), pointer("b")
	overRow(length("dst"), 32, func(x Register) {
		VMOVDQU(op(VPAVGB, load(at(a, x, 1)), at(b, x, 1)), at(dst, x, 1))
	})
	ret()
}

// adapt follows adaptRow. Its bounds saturate at 0 and 255, which changes
// nothing, since the value that they bound is a byte.
func adapt() {
	TEXT("adaptAsm", NOSPLIT, "func(dst, oldUp, old, oldDown, up, now, down []byte)")
	rows := map[string]Register{}
	for _, name := range []string{"dst", "oldUp", "old", "oldDown", "up", "now", "down"} {
		rows[name] = pointer(name)
	}
	distance := func(a, b VecVirtual) VecVirtual { return op(VPOR, op(VPSUBUSB, a, b), op(VPSUBUSB, b, a)) }
	overRow(length("dst"), 32, func(x Register) {
		row := func(name string) VecVirtual { return load(at(rows[name], x, 1)) }
		a, b, up, down := row("old"), row("now"), row("up"), row("down")
		change := op(VPAVGB, distance(up, row("oldUp")), distance(down, row("oldDown")))
		mean := op(VPAVGB, a, b)
		least := op(VPMINUB, op(VPMINUB, a, b), op(VPSUBUSB, mean, change))
		most := op(VPMAXUB, op(VPMAXUB, a, b), op(VPADDUSB, mean, change))
		VMOVDQU(op(VPMINUB, op(VPMAXUB, op(VPAVGB, up, down), least), most), at(rows["dst"], x, 1))
	})
	ret()
}
