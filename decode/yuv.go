package decode

import "image"

// UYVY unpacks rows of Cb Y Cr Y, the 4:2:2 of BT.656 and IIDC. The width of dst
// must be even. It may be 4:2:2, or 4:2:0, which gets the mean chroma of each
// two rows.
func UYVY(dst *image.YCbCr, data []byte) error { return unpack422(dst, data, false) }

func unpack422(dst *image.YCbCr, data []byte, lumaFirst bool) error {
	var p planar
	if dst == nil || !p.setTarget(dst, dst.SubsampleRatio) || p.xShift != 1 {
		return ErrImage
	}
	size := 2 * p.y.w
	if !holds(data, size, p.y.h) {
		return ErrTruncated
	}
	l, u, v := 1, 0, 2
	if lumaFirst {
		l, u, v = 0, 3, 1
	}
	for y := range p.y.h {
		a, luma, cb, cr := data[y*size:][:size], p.y.row(y), p.cb.row(y>>p.yShift), p.cr.row(y>>p.yShift)
		b := data[(y&^int(p.yShift))*size:]
		for x := range cb {
			luma[2*x], luma[2*x+1] = a[4*x+l], a[4*x+l+2]
			cb[x], cr[x] = average(a[4*x+u], b[4*x+u]), average(a[4*x+v], b[4*x+v])
		}
	}
	return nil
}

// UYYVYY unpacks rows of Cb Y Y Cr Y Y, the 4:1:1 of IIDC. The image must be
// 4:1:1, with a width that is a multiple of 4.
func UYYVYY(dst *image.YCbCr, data []byte) error {
	var p planar
	if !p.setTarget(dst, image.YCbCrSubsampleRatio411) {
		return ErrImage
	}
	size := 6 * p.cb.w
	if !holds(data, size, p.y.h) {
		return ErrTruncated
	}
	for y := range p.y.h {
		split411Go(p.y.row(y), p.cb.row(y), p.cr.row(y), data[y*size:][:size])
	}
	return nil
}

func split411Go(y, cb, cr, src []byte) {
	for x := range cb {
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
		split444Go(p.y.row(y), p.cb.row(y), p.cr.row(y), data[y*size:][:size])
	}
	return nil
}

func split444Go(y, cb, cr, src []byte) {
	cb, cr = cb[:len(y)], cr[:len(y)]
	for x := range y {
		s := src[3*x : 3*x+3]
		cb[x], y[x], cr[x] = s[0], s[1], s[2]
	}
}
