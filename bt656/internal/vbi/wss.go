// Package vbi reads the data that travels beside the picture: wide-screen
// signalling, line-21 captions and ancillary packets.
//
// A line is its 1440 active words, Cb Y Cr Y, eight bits each.
package vbi

import "math/bits"

const lineWords = 1440

// lumaAt returns the luma at a position given in samples, interpolated.
func lumaAt(line []byte, x float64) float64 {
	i := int(x)
	a, b := float64(line[2*i+1]), float64(line[2*i+3])
	return a + (b-a)*(x-float64(i))
}

// WSS is the 14 bits of wide-screen signalling (ETSI EN 300 294).
type WSS uint16

// Anamorphic reports whether the picture is 16:9, squeezed into the full frame.
func (w WSS) Anamorphic() bool { return w&0xf == 0x7 }

// String names the picture's shape.
func (w WSS) String() string {
	return map[WSS]string{
		0x8: "4:3",
		0x1: "14:9 letterbox, centre",
		0x2: "14:9 letterbox, top",
		0xb: "16:9 letterbox, centre",
		0x4: "16:9 letterbox, top",
		0xd: "wider than 16:9 letterbox, centre",
		0xe: "14:9 full frame",
		0x7: "16:9 anamorphic",
	}[w&0xf]
}

// ReadWSS reads wide-screen signalling from the first half of line 23.
func ReadWSS(line []byte) (WSS, bool) {
	const (
		element  = 13.5 / 5                          // samples: the elements come at 5 MHz
		leadIn   = uint64(0x1f1c71c7<<24 | 0x1e3c1f) // the run-in and the start code
		leadLen  = 29 + 24
		dataBits = 14
		latest   = 40 // the run-in starts near sample 16
		minSwing = 40
	)
	if len(line) < lineWords {
		return 0, false
	}
	lo, hi := byte(255), byte(0)
	for x := latest; x < 3*latest; x++ { // always within the lead-in
		lo, hi = min(lo, line[2*x+1]), max(hi, line[2*x+1])
	}
	if hi-lo < minSwing {
		return 0, false
	}
	level := (float64(lo) + float64(hi)) / 2
search:
	for start := 0.0; start < latest; start += 0.5 {
		high := func(n int) bool { return lumaAt(line, start+(float64(n)+0.5)*element) > level }
		for n := range leadLen {
			if high(n) != (leadIn>>(leadLen-1-n)&1 == 1) {
				continue search
			}
		}
		var w WSS
		for bit := range dataBits { // 111000 is a one, and 000111 a zero
			first, second := high(leadLen+6*bit+1), high(leadLen+6*bit+4)
			if first == second {
				continue search
			}
			if first {
				w |= 1 << bit
			}
		}
		if bits.OnesCount16(uint16(w&0xf))%2 == 1 {
			return w, true
		}
	}
	return 0, false
}
