package decode

import "image"

// A compressed frame is one strip for each line (docs/nogatech.md):
//
//	5A | length/2 | line | luma types | chroma types | block bodies | padding
const (
	stripMagic  = 0x5A
	stripHeader = 3
	// A row is cut into blocks of this many samples, each with a 2-bit type.
	blockSamples = 24
)

// Block types. Type 3 is taken for intra too, as the Linux driver did.
const (
	blockSkip  = 0
	blockInter = 1
	blockIntra = 2
)

// Sample codes.
const (
	codeDown = iota
	codeSame
	codeUp
	codeEscape
)

func blockCount(samples int) int { return (samples + blockSamples - 1) / blockSamples }
func typeBytes(samples int) int  { return (blockCount(samples) + 3) / 4 }

// field returns the i-th 2-bit field of b.
func field(b []byte, i int) byte { return b[i>>2] >> (6 - 2*(i&3)) & 3 }

func nogatechSize(w, h int) bool { return w > 0 && h > 0 && w%8 == 0 && h%2 == 0 && w <= maxSide }

// cutStrip returns the first strip of data, which has at least least bytes.
func cutStrip(data []byte, least int) ([]byte, error) {
	if len(data) > 0 && data[0] != stripMagic {
		return nil, ErrCorrupt
	}
	if len(data) < 2 {
		return nil, ErrTruncated
	}
	switch size := 2 * int(data[1]); {
	case size < least:
		return nil, ErrCorrupt
	case size > len(data):
		return nil, ErrTruncated
	default:
		return data[:size], nil
	}
}

// NogatechInfo describes a compressed USBVision frame.
type NogatechInfo struct {
	// Size is the number of bytes that its strips take.
	Size int
	// Intra is true if no block depends on the frame before.
	Intra bool
	// Misnumbered counts the strips that carry another line's number.
	Misnumbered int
}

// NogatechScan reads the strip headers of a compressed frame without decoding
// it. The errors are those of [Nogatech], which alone notices blocks that
// overrun their strip.
func NogatechScan(strips []byte, width, height int) (NogatechInfo, error) {
	if !nogatechSize(width, height) {
		return NogatechInfo{}, ErrImage
	}
	info := NogatechInfo{Intra: true}
	chromaTypes := stripHeader + typeBytes(width)
	for y := range height {
		strip, err := cutStrip(strips[info.Size:], chromaTypes+typeBytes(width/2))
		if err != nil {
			return NogatechInfo{}, err
		}
		info.Size += len(strip)
		info.Intra = info.Intra && allIntra(strip[stripHeader:], width) && allIntra(strip[chromaTypes:], width/2)
		if strip[2] != byte(y) {
			info.Misnumbered++
		}
	}
	return info, nil
}

func allIntra(types []byte, samples int) bool {
	for i := range blockCount(samples) {
		if field(types, i) < blockIntra {
			return false
		}
	}
	return true
}

// Nogatech applies a compressed USBVision frame, without its 12-byte header, to
// pic, which holds the frame before. The picture must be 4:2:0, with an even
// height and a width that is a multiple of 8. Bytes after the last strip are
// ignored, and so are the strips' line numbers.
//
// The error is [ErrCorrupt] for a strip that lacks its first byte, 5A, or is too
// short for its blocks. After any error but [ErrImage], pic is spoiled until an
// intra frame replaces it.
func Nogatech(pic *image.YCbCr, strips []byte) error {
	var p planar
	if !p.setTarget(pic, image.YCbCrSubsampleRatio420) || !nogatechSize(p.y.w, p.y.h) {
		return ErrImage
	}
	chromaTypes := stripHeader + typeBytes(p.y.w)
	bodies := chromaTypes + typeBytes(p.cb.w)
	for y := range p.y.h {
		strip, err := cutStrip(strips, bodies)
		if err != nil {
			return err
		}
		chroma := &p.cr
		if y&1 != 0 {
			chroma = &p.cb
		}
		at := nogatechRow(p.y.row(y), strip[stripHeader:], strip, bodies)
		if at > len(strip) || nogatechRow(chroma.row(y/2), strip[chromaTypes:], strip, at) > len(strip) {
			return ErrCorrupt
		}
		strips = strips[len(strip):]
	}
	return nil
}

// nogatechRow decodes the bodies from data[at] on, and returns where they end.
func nogatechRow(row, types, data []byte, at int) int {
	for i := range blockCount(len(row)) {
		kind, x := field(types, i), i*blockSamples
		if kind == blockSkip {
			continue
		}
		n := min(blockSamples, len(row)-x)
		if at+1+n/4 > len(data) {
			return len(data) + 1
		}
		step, codes := data[at], data[at+1:]
		at += 1 + n/4
		for j := range n {
			var v byte
			if kind == blockInter {
				v = row[x+j]
			} else if x+j > 0 {
				v = row[x+j-1]
			}
			switch field(codes, j) {
			case codeDown:
				v -= step
			case codeUp:
				v += step
			case codeEscape:
				if at == len(data) {
					return at + 1
				}
				v += data[at]
				at++
			}
			row[x+j] = v
		}
	}
	return at
}
