package decode

import (
	"encoding/binary"
	"image"
)

// UYVY unpacks rows of Cb Y Cr Y, the 4:2:2 of BT.656 and IIDC. The width of dst
// must be even. It may be 4:2:2, or 4:2:0, which gets the mean chroma of each
// two rows.
func UYVY(dst *image.YCbCr, data []byte) error { return unpack422(dst, data, false) }

// UYVYRow is [UYVY] for one row of 4:2:2, for a source that comes line by line.
// The length of y is the width. Each of cb and cr must be half as long.
func UYVYRow(y, cb, cr, data []byte) error {
	if len(y) == 0 || len(y) != 2*len(cb) || len(cb) != len(cr) {
		return ErrImage
	}
	if len(data)/2 < len(y) {
		return ErrTruncated
	}
	split422(y, cb, cr, data, false)
	return nil
}

func unpack422(dst *image.YCbCr, data []byte, lumaFirst bool) error {
	var p planar
	if dst == nil || !p.setTarget(dst, dst.SubsampleRatio) || p.xShift != 1 {
		return ErrImage
	}
	size := 2 * p.y.w
	if !holds(data, size, p.y.h) {
		return ErrTruncated
	}
	first, second := &p.cb, &p.cr
	if lumaFirst {
		first, second = second, first
	}
	y := 0
	if p.yShift != 0 {
		for ; y+1 < p.y.h; y += 2 {
			split420(p.y.row(y), p.y.row(y+1), first.row(y>>1), second.row(y>>1), data[y*size:][:2*size], lumaFirst)
		}
	} else {
		p.joinRows()
		size = 2 * p.y.w
	}
	for ; y < p.y.h; y++ {
		split422(p.y.row(y), first.row(y>>p.yShift), second.row(y>>p.yShift), data[y*size:][:size], lumaFirst)
	}
	return nil
}

// split422 unpacks one row. The chroma that comes first in src goes to c0.
func split422(y, c0, c1, src []byte, lumaFirst bool) {
	if useAssembly && len(y) >= vectorWidth {
		split422Asm(y, c0, c1, src, lumaFirst)
		return
	}
	c1 = c1[:len(c0)]
	x := 0
	for ; x+2 <= len(c0); x += 2 {
		luma, chroma := splitWord(src[4*x:4*x+8], lumaFirst)
		binary.LittleEndian.PutUint32(y[2*x:2*x+4], luma)
		c0[x], c1[x], c0[x+1], c1[x+1] = byte(chroma), byte(chroma>>16), byte(chroma>>32), byte(chroma>>48)
	}
	if x < len(c0) {
		y[2*x], y[2*x+1], c0[x], c1[x] = splitPair(src[4*x:], lumaFirst)
	}
}

// split420 unpacks the two rows in src.
func split420(y0, y1, c0, c1, src []byte, lumaFirst bool) {
	if useAssembly && len(y0) >= vectorWidth {
		split420Asm(y0, y1, c0, c1, src, lumaFirst)
		return
	}
	c1, below := c1[:len(c0)], src[len(src)/2:]
	x := 0
	for ; x+2 <= len(c0); x += 2 {
		luma0, chroma0 := splitWord(src[4*x:4*x+8], lumaFirst)
		luma1, chroma1 := splitWord(below[4*x:4*x+8], lumaFirst)
		binary.LittleEndian.PutUint32(y0[2*x:2*x+4], luma0)
		binary.LittleEndian.PutUint32(y1[2*x:2*x+4], luma1)
		mean := (chroma0 + chroma1 + eachWord) >> 1
		c0[x], c1[x], c0[x+1], c1[x+1] = byte(mean), byte(mean>>16), byte(mean>>32), byte(mean>>48)
	}
	if x < len(c0) {
		var a0, a1, b0, b1 byte
		y0[2*x], y0[2*x+1], a0, a1 = splitPair(src[4*x:], lumaFirst)
		y1[2*x], y1[2*x+1], b0, b1 = splitPair(below[4*x:], lumaFirst)
		c0[x], c1[x] = average(a0, b0), average(a1, b1)
	}
}

// splitWord returns the luma of four pixels as bytes, and their chroma in
// 16-bit lanes.
func splitWord(src []byte, lumaFirst bool) (luma uint32, chroma uint64) {
	chroma, wide := evenOdd(src)
	if lumaFirst {
		chroma, wide = wide, chroma
	}
	wide |= wide >> 8
	return uint32(wide&0xFFFF | wide>>16&0xFFFF0000), chroma
}

func splitPair(src []byte, lumaFirst bool) (y0, y1, c0, c1 byte) {
	if lumaFirst {
		return src[0], src[2], src[1], src[3]
	}
	return src[1], src[3], src[0], src[2]
}

// UYYVYY unpacks rows of Cb Y Y Cr Y Y, the 4:1:1 of IIDC. The image must be
// 4:1:1, with a width that is a multiple of 4.
func UYYVYY(dst *image.YCbCr, data []byte) error {
	var p planar
	if !p.setTarget(dst, image.YCbCrSubsampleRatio411) {
		return ErrImage
	}
	p.joinRows()
	size := 6 * p.cb.w
	if !holds(data, size, p.y.h) {
		return ErrTruncated
	}
	for y := range p.y.h {
		split411(p.y.row(y), p.cb.row(y), p.cr.row(y), data[y*size:][:size])
	}
	return nil
}

func split411(y, cb, cr, src []byte) {
	if useAssembly && len(y) >= vectorWidth {
		split411Asm(y, cb, cr, src)
		return
	}
	le := binary.LittleEndian
	cr = cr[:len(cb)]
	x := 0
	for ; x+4 <= len(cb); x += 4 {
		s, luma, u, v := src[6*x:6*x+24], y[4*x:4*x+16], cb[x:x+4], cr[x:x+4]
		// The luma lies in pairs at offsets 1, 4, 7 and so on. Each load starts
		// where its pair falls into place.
		le.PutUint64(luma, uint64(le.Uint16(s[1:]))|le.Uint64(s[2:])&(0xFFFF<<16)|
			le.Uint64(s[3:])&(0xFFFF<<32)|le.Uint64(s[4:])&(0xFFFF<<48))
		le.PutUint64(luma[8:], uint64(le.Uint16(s[13:]))|le.Uint64(s[14:])&(0xFFFF<<16)|
			le.Uint64(s[15:])&(0xFFFF<<32)|le.Uint64(s[16:])&(0xFFFF<<48))
		u[0], u[1], u[2], u[3] = s[0], s[6], s[12], s[18]
		v[0], v[1], v[2], v[3] = s[3], s[9], s[15], s[21]
	}
	for ; x < len(cb); x++ {
		s := src[6*x:][:6]
		cb[x], cr[x] = s[0], s[3]
		*(*[4]byte)(y[4*x:]) = [4]byte{s[1], s[2], s[4], s[5]}
	}
}

// UYV unpacks rows of Cb Y Cr, the 4:4:4 of IIDC. The image must be 4:4:4.
func UYV(dst *image.YCbCr, data []byte) error {
	var p planar
	if !p.setTarget(dst, image.YCbCrSubsampleRatio444) {
		return ErrImage
	}
	size := 3 * p.y.w
	if !holds(data, size, p.y.h) {
		return ErrTruncated
	}
	for y := range p.y.h {
		split444(p.y.row(y), p.cb.row(y), p.cr.row(y), data[y*size:][:size])
	}
	return nil
}

func split444(y, cb, cr, src []byte) {
	if useAssembly && len(y) >= vectorWidth {
		split444Asm(y, cb, cr, src)
		return
	}
	cb, cr = cb[:len(y)], cr[:len(y)]
	x := 0
	for ; x+4 <= len(y); x += 4 {
		s := (*[12]byte)(src[3*x : 3*x+12])
		*(*[4]byte)(cb[x : x+4]) = [4]byte{s[0], s[3], s[6], s[9]}
		*(*[4]byte)(y[x : x+4]) = [4]byte{s[1], s[4], s[7], s[10]}
		*(*[4]byte)(cr[x : x+4]) = [4]byte{s[2], s[5], s[8], s[11]}
	}
	for ; x < len(y); x++ {
		cb[x], y[x], cr[x] = src[3*x], src[3*x+1], src[3*x+2]
	}
}
