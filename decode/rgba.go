package decode

import (
	"encoding/binary"
	"image"
	"image/color"
)

// Range says which sample values mean black and white.
type Range uint8

const (
	// FullRange runs from 0 to 255, as in JPEG and Go's image.YCbCr.
	FullRange Range = iota
	// StudioRange has luma from 16 to 235 and chroma from 16 to 240 (BT.601).
	StudioRange
)

// String returns "full" or "studio".
func (r Range) String() string {
	if r == StudioRange {
		return "studio"
	}
	return "full"
}

// matrix holds BT.601's weights, times 1<<14. A sample times a weight, less its
// low 8 bits, is a term with 6 bits of fraction, which suits 16-bit vector lanes.
type matrix struct {
	luma, redCr, greenCb, greenCr, blueCb int32
	// The offsets take away black and the chroma's centre, and add the half that rounds.
	red, green, blue int32
}

const fractionBits = 6

var matrices = [...]matrix{
	FullRange:   {16384, 22970, 5638, 11700, 29032, 32 - 22970/2, 32 + 5638/2 + 11700/2, 32 - 29032/2},
	StudioRange: {19077, 26149, 6419, 13320, 33050, 32 - 1192 - 26149/2, 32 - 1192 + 6419/2 + 13320/2, 32 - 1192 - 33050/2},
}

// index takes any range but StudioRange for FullRange.
func (r Range) index() Range {
	if r == StudioRange {
		return StudioRange
	}
	return FullRange
}

func (r Range) matrix() *matrix { return &matrices[r.index()] }

func term(sample uint8, weight int32) int32 { return int32(sample) * weight >> 8 }
func level(sum int32) uint8                 { return uint8(min(max(sum>>fractionBits, 0), 255)) }

// Color converts one BT.601 sample, to the same bytes as [RGBA].
func (r Range) Color(y, cb, cr uint8) color.RGBA {
	m := r.matrix()
	luma := term(y, m.luma)
	return color.RGBA{
		R: level(luma + m.red + term(cr, m.redCr)),
		G: level(luma + m.green - term(cb, m.greenCb) - term(cr, m.greenCr)),
		B: level(luma + m.blue + term(cb, m.blueCb)),
		A: 0xFF,
	}
}

// RGBA converts src, whose samples have range r, into dst of the same size. Any
// subsampling will do; each chroma sample serves all the pixels that it covers.
func RGBA(dst *image.RGBA, src *image.YCbCr, r Range) error {
	var to plane
	var from planar
	if !to.setRGBA(dst) || !from.set(src) || to.w != 4*from.y.w || to.h != from.y.h {
		return ErrImage
	}
	origin := src.Rect.Min
	for y := range to.h {
		c := chromaIndex(origin.Y+y, from.yShift) - chromaIndex(origin.Y, from.yShift)
		out, luma, cb, cr := to.row(y), from.y.row(y), from.cb.row(c), from.cr.row(c)
		// A sub-image may start or end in the middle of a chroma sample, and left
		// of the origin the samples are not evenly spaced.
		cover := 1<<from.xShift - 1
		start := min(max(-origin.X, -origin.X&cover), len(luma))
		end := start + (len(luma)-start)&^cover
		chromaAt := func(x int) int {
			return chromaIndex(origin.X+x, from.xShift) - chromaIndex(origin.X, from.xShift)
		}
		if i := chromaAt(start); start < end {
			rgbaRow(out[4*start:4*end], luma[start:end], cb[i:], cr[i:], from.xShift, r)
		}
		for _, edge := range [...][2]int{{0, start}, {end, len(luma)}} {
			for x := edge[0]; x < edge[1]; x++ {
				p := r.Color(luma[x], cb[chromaAt(x)], cr[chromaAt(x)])
				*(*[4]byte)(out[4*x:]) = [4]byte{p.R, p.G, p.B, p.A}
			}
		}
	}
	return nil
}

// rgbaRow converts pixels that are covered by whole chroma samples.
func rgbaRow(dst, y, cb, cr []byte, shift uint, r Range) {
	if useAssembly && hasArithmeticKernels && len(y) >= vectorWidth {
		rgbaAsm(dst, y, cb, cr, shift, r.matrix())
		return
	}
	t := &termTables[r.index()]
	if shift == 0 {
		cb, cr = cb[:len(y)], cr[:len(y)]
		for x, luma := range y {
			binary.LittleEndian.PutUint32(dst[4*x:4*x+4], pixel(t.luma[luma]+t.cb[cb[x]]+t.cr[cr[x]]))
		}
		return
	}
	cr = cr[:len(cb)]
	for x := 0; x < len(y)-1; x += 2 {
		chroma := t.cb[cb[x>>(shift&3)]] + t.cr[cr[x>>(shift&3)]]
		left, right := t.luma[y[x]]+chroma, t.luma[y[x+1]]+chroma
		if (left|right)&outOfRange != 0 {
			left, right = clampSums(left), clampSums(right)
		}
		out := dst[4*x : 4*x+8]
		binary.LittleEndian.PutUint32(out, packSums(left))
		binary.LittleEndian.PutUint32(out[4:], packSums(right))
	}
}

// The portable code adds up all three colours of a pixel in one word. Their
// places let one shift bring them together as bytes.
const (
	redSum, blueSum, greenSum = 0, 16, 40

	eachSum    = 1<<redSum | 1<<blueSum | 1<<greenSum
	outOfRange = ^uint64((256<<fractionBits - 1) * eachSum)
)

// termTable has each sample's terms, and the offsets, in those places.
type termTable struct{ luma, cb, cr [256]uint64 }

var termTables = [...]termTable{newTermTable(FullRange), newTermTable(StudioRange)}

func newTermTable(r Range) (t termTable) {
	m := r.matrix()
	sums := func(red, green, blue int32) uint64 {
		return uint64(int64(red)<<redSum + int64(green)<<greenSum + int64(blue)<<blueSum)
	}
	for i := range 256 {
		v := uint8(i)
		luma := term(v, m.luma)
		t.luma[v] = sums(luma+m.red, luma+m.green, luma+m.blue)
		t.cb[v] = sums(0, -term(v, m.greenCb), term(v, m.blueCb))
		t.cr[v] = sums(term(v, m.redCr), -term(v, m.greenCr), 0)
	}
	return t
}

func pixel(sums uint64) uint32 {
	if sums&outOfRange != 0 {
		sums = clampSums(sums)
	}
	return packSums(sums)
}

func packSums(sums uint64) uint32 {
	levels := sums >> fractionBits & (0xFF * eachSum)
	return uint32(levels|levels>>32) | 0xFF<<24
}

// clampSums brings each sum into range. With 1<<15 added none is negative, and
// its top bits tell the rest: 0x8000 is in range, less is below and more above.
func clampSums(sums uint64) uint64 {
	sums += 1 << 15 * eachSum
	carried := sums >> 16 & (1 << blueSum) // only blue gets so far
	positive := sums >> 15 & eachSum
	above := positive&(sums>>14) | carried
	return sums&(positive<<14-positive) | (above<<14 - above)
}
