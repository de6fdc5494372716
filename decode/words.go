package decode

import "encoding/binary"

// The portable loops treat a 64-bit word as a small vector.
const (
	eachByte = 0x0101010101010101 // 1 in every 8-bit lane
	eachWord = 0x0001000100010001 // 1 in every 16-bit lane
	lowBytes = 0xFF * eachWord
)

// vectorWidth is the fewest pixels that an assembly row kernel takes. It ends
// a row with a step that overlaps the one before, and so needs no spare bytes.
const vectorWidth = 32

// evenOdd spreads the first 8 bytes of b over two words of 16-bit lanes.
func evenOdd(b []byte) (even, odd uint64) {
	w := binary.LittleEndian.Uint64(b)
	return w & lowBytes, w >> 8 & lowBytes
}

func average(a, b byte) byte { return byte((uint(a) + uint(b) + 1) >> 1) }
