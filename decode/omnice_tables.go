package decode

import "math/bits"

// A block is (docs/bitstreams.md):
//
//	header | map, if the header says so | DC, 2 bytes | the AC values sent
const (
	headerLast   = 0x3F // the last scan position in the block
	headerNarrow = 0x40 // AC values have 8 bits, not 12
	headerMapped = 0x80 // a map says which positions are sent

	dcBytes = 2
	// lastUsed is the last scan position that affects the picture.
	lastUsed = 24
)

// The coefficients that are used, by vertical and then horizontal frequency:
// where each comes in the scan, and how far the quantiser shifted it.
var (
	scanPositions = [4][4]uint8{{0, 2, 3, 9}, {1, 4, 8, 11}, {5, 7, 12, 18}, {6, 13, 17, 24}}
	lumaShifts    = [4][4]uint8{{0, 1, 1, 2}, {1, 1, 1, 2}, {1, 1, 2, 2}, {2, 2, 2, 3}}
	chromaShifts  = [4][4]uint8{{0, 2, 2, 3}, {2, 2, 2, 4}, {2, 2, 3, 4}, {3, 4, 4, 4}}
)

// parseTables lets a block be parsed with no loop over its map.
type parseTables struct {
	// The coefficients are gathered into 16 words by byte shuffles, whose controls
	// are looked up by the map's bits for positions 1-8, 9-13 and 17-24.
	// The first two are added, and applied to the bytes from the DC value on; the
	// last is applied to the values from position 17 on.
	early  [256][32]byte
	middle [32][32]byte
	late   [256][32]byte

	// By header: take the 8 bytes after it, big-endian; set the bits of force and
	// clear all but those of keep. Bit 63-i then says if AC position i is sent.
	force, keep [256]uint64
	// By header: the offset of the first AC value.
	values [256]uint8
}

// controlByte returns the place of a coefficient in a shuffle's control. Even v
// fill the low half, and odd v the high half; a value is the high byte of its word.
func controlByte(v, h int) int { return 2*(v%2*8+2*h+v/2) + 1 }

var omniceTables = newParseTables()

func newParseTables() (t parseTables) {
	for header := range 256 {
		n := header&headerLast + 1
		t.keep[header] = ^uint64(0) << (64 - n) &^ (1 << 63)
		t.values[header] = 1 + dcBytes
		if header&headerMapped != 0 {
			t.values[header] += uint8(n+7) / 8
		} else {
			t.force[header] = ^uint64(0)
		}
	}

	const zero = 0x80 // a control byte of 0x80 or more gives 0
	// rank returns the control for the i-th of n positions, given which are sent.
	rank := func(sent, n int, i uint8) byte {
		if sent>>(n-1-int(i))&1 == 0 {
			return zero
		}
		return byte(bits.OnesCount(uint(sent >> (n - int(i)))))
	}
	for sent := range 256 {
		early, middle, late := &t.early[sent], &t.middle[sent%32], &t.late[sent]
		for i := range early {
			early[i], late[i] = zero, zero
		}
		for v, row := range scanPositions {
			for h, position := range row {
				switch high := controlByte(v, h); {
				case position == 0:
					early[high-1], early[high] = 0, 1
				case position <= 8:
					early[high] = dcBytes + rank(sent, 8, position-1)
				case position <= 13:
					early[high] = dcBytes + byte(bits.OnesCount(uint(sent)))
					middle[high] = rank(sent%32, 5, position-9)
				default:
					late[high] = rank(sent, 8, position-17)
				}
			}
		}
	}
	return t
}
