package decode

import (
	"encoding/binary"
	"image"
	"math/bits"
)

// Layout16 says how 16-bit samples are stored. The zero value is unsigned with
// the high byte first, as IIDC has it; the others may be combined with |.
// Samples are never scaled, however few of their bits a camera uses.
type Layout16 uint8

const (
	// LittleEndian samples have their low byte first.
	LittleEndian Layout16 = 1 << iota
	// Signed samples are two's complement. Go's images are unsigned, so they are
	// stored with 32768 added.
	Signed
)

// samples corrects four samples that were read as if big-endian and unsigned.
func (l Layout16) samples(w uint64) uint64 {
	if l&LittleEndian != 0 {
		w = w>>8&lowBytes | w&lowBytes<<8
	}
	if l&Signed != 0 {
		w ^= 1 << 15 * eachWord
	}
	return w
}

// sample reads one sample from the start of b.
func (l Layout16) sample(b []byte) uint16 {
	v := binary.BigEndian.Uint16(b)
	if l&LittleEndian != 0 {
		v = bits.ReverseBytes16(v)
	}
	if l&Signed != 0 {
		v ^= 1 << 15
	}
	return v
}

// Mono8 copies rows of one byte a pixel.
func Mono8(dst *image.Gray, data []byte) error {
	var p plane
	if !p.setGray(dst) {
		return ErrImage
	}
	if !holds(data, p.w, p.h) {
		return ErrTruncated
	}
	for y := range p.h {
		copy(p.row(y), data[y*p.w:])
	}
	return nil
}

// Mono16 unpacks rows of one 16-bit sample a pixel.
func Mono16(dst *image.Gray16, data []byte, l Layout16) error {
	var p plane
	if !p.setGray16(dst) {
		return ErrImage
	}
	if !holds(data, p.w, p.h) {
		return ErrTruncated
	}
	for y := range p.h {
		copy16(p.row(y), data[y*p.w:][:p.w], l)
	}
	return nil
}

func copy16(dst, src []byte, l Layout16) {
	switch {
	case l == 0:
		copy(dst, src)
	case useAssembly && len(dst) >= vectorWidth:
		copy16Asm(dst, src, l&LittleEndian != 0, l&Signed != 0)
	default:
		x := 0
		for ; x+8 <= len(dst); x += 8 {
			binary.BigEndian.PutUint64(dst[x:x+8], l.samples(binary.BigEndian.Uint64(src[x:x+8])))
		}
		for ; x < len(dst); x += 2 {
			binary.BigEndian.PutUint16(dst[x:], l.sample(src[x:]))
		}
	}
}

// RGB8 unpacks rows of R G B bytes into opaque pixels.
func RGB8(dst *image.RGBA, data []byte) error {
	var p plane
	if !p.setRGBA(dst) {
		return ErrImage
	}
	size := p.w / 4 * 3
	if !holds(data, size, p.h) {
		return ErrTruncated
	}
	for y := range p.h {
		addAlpha(p.row(y), data[y*size:][:size])
	}
	return nil
}

func addAlpha(dst, src []byte) {
	if useAssembly && len(dst) >= 4*vectorWidth {
		addAlphaAsm(dst, src)
		return
	}
	x := 0
	for ; 4*x+8 < len(dst); x += 2 {
		const opaque = 0xFF<<24 | 0xFF<<56
		two := binary.LittleEndian.Uint64(src[3*x : 3*x+8])
		binary.LittleEndian.PutUint64(dst[4*x:4*x+8], two&0xFFFFFF|two>>24<<32|opaque)
	}
	for ; 4*x < len(dst); x++ {
		*(*[4]byte)(dst[4*x:]) = [4]byte{src[3*x], src[3*x+1], src[3*x+2], 0xFF}
	}
}

// RGB16 unpacks rows of 16-bit R G B samples into opaque pixels.
func RGB16(dst *image.RGBA64, data []byte, l Layout16) error {
	var p plane
	if !p.setRGBA64(dst) {
		return ErrImage
	}
	size := p.w / 8 * 6
	if !holds(data, size, p.h) {
		return ErrTruncated
	}
	for y := range p.h {
		addAlpha16(p.row(y), data[y*size:][:size], l)
	}
	return nil
}

func addAlpha16(dst, src []byte, l Layout16) {
	if useAssembly && len(dst) >= 8*vectorWidth {
		addAlpha16Asm(dst, src, l&LittleEndian != 0, l&Signed != 0)
		return
	}
	for x := range len(dst) / 8 {
		s := src[6*x : 6*x+6]
		rgb := uint64(binary.BigEndian.Uint32(s))<<32 | uint64(binary.BigEndian.Uint16(s[4:]))<<16
		binary.BigEndian.PutUint64(dst[8*x:8*x+8], l.samples(rgb)|0xFFFF)
	}
}
