package raster

import (
	"bytes"
	"fmt"
	"math/bits"
)

// miswiring looks among words that have no lines for timing codes that a fault
// in the wiring or the capture has disguised. It returns that fault, or "".
func miswiring(hi []byte) string {
	const (
		sample = 256 << 10
		enough = 3 // codes, which chance does not give
	)
	hi = hi[max(len(hi)-sample, 0):]
	cause, most := "", enough-1
	weigh := func(what string, spoil func(code []byte) []byte) {
		found, eav := 0, false
		for _, c := range codes {
			code := []byte{0xff, 0, 0, byte(c)}
			spoilt := spoil(bytes.Clone(code))
			n := bytes.Count(hi, spoilt)
			found, eav = found+n, eav || n > 0 && c.EAV() && !bytes.Equal(spoilt, code)
		}
		if eav && found > most {
			cause, most = what, found
		}
	}
	eachWord := func(what string, spoil func(byte) byte) {
		weigh("there are codes as they would be if "+what, func(code []byte) []byte {
			for i, w := range code {
				code[i] = spoil(w)
			}
			return code
		})
	}
	for bit := range 8 {
		eachWord(fmt.Sprintf("bit %d were stuck at 0", bit), func(w byte) byte { return w &^ (1 << bit) })
		eachWord(fmt.Sprintf("bit %d were stuck at 1", bit), func(w byte) byte { return w | 1<<bit })
	}
	eachWord("the bits were in reverse order", bits.Reverse8)
	eachWord("the bits were inverted", func(w byte) byte { return ^w })
	weigh("there is FF 00 XY, as when only changes are saved; save the clock as a channel too",
		func(code []byte) []byte { return append(code[:2], code[3]) })
	return cause
}
