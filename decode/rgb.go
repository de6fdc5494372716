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
		for ; len(dst) >= 2 && len(src) >= 2; dst, src = dst[2:], src[2:] {
			binary.BigEndian.PutUint16(dst, l.sample(src))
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
	for ; len(dst) >= 4 && len(src) >= 4; dst, src = dst[4:], src[3:] {
		binary.LittleEndian.PutUint32(dst, binary.LittleEndian.Uint32(src)|0xFF<<24)
	}
	if len(dst) >= 4 && len(src) >= 3 {
		dst[0], dst[1], dst[2], dst[3] = src[0], src[1], src[2], 0xFF
	}
}

// RGB16 unpacks rows of 16-bit R G B samples into opaque pixels.
func RGB16(dst *image.RGBA64, data []byte, l Layout16) error {
	var p plane
	if !p.setRGBA64(dst) {
		return ErrImage
	}
	if !holds(data, p.w/8*6, p.h) {
		return ErrTruncated
	}
	for y := range p.h {
		for row := p.row(y); len(row) >= 8 && len(data) >= 6; row, data = row[8:], data[6:] {
			putRGBA64(row, uint32(l.sample(data)), uint32(l.sample(data[2:])), uint32(l.sample(data[4:])))
		}
	}
	return nil
}

func putRGBA64(dst []byte, r, g, b uint32) {
	binary.BigEndian.PutUint64(dst, uint64(r)<<48|uint64(g)<<32|uint64(b)<<16|0xFFFF)
}
