package decode

import "image"

// OmniCE decodes a compressed OV511 frame into dst, which must be 4:2:0 with
// sides that are multiples of 16. The data is the frame without its padding
// (see [OV511Unpad]) and its 9-byte header, and with 32 zero bytes appended in
// case its last group was taken for padding. Bytes after the last tile are
// ignored.
func OmniCE(dst *image.YCbCr, data []byte) error {
	var p planar
	if !p.setTiled(dst) {
		return ErrImage
	}
	y, cb, cr := tiles{plane: &p.y}, tiles{plane: &p.cb}, tiles{plane: &p.cr}
	for range p.cb.tileCount() {
		data = omniceBlock(cb.next(), cb.stride, data, &chromaShifts)
		data = omniceBlock(cr.next(), cr.stride, data, &chromaShifts)
		for range lumaTilesPerSegment {
			data = omniceBlock(y.next(), y.stride, data, &lumaShifts)
		}
	}
	if data == nil {
		return ErrTruncated
	}
	return nil
}

// OmniCEGray is [OmniCE] for a frame of luma alone. The sides of dst must be
// multiples of 8.
func OmniCEGray(dst *image.Gray, data []byte) error {
	var p plane
	if !p.setGray(dst) || !p.tiled() {
		return ErrImage
	}
	y := tiles{plane: &p}
	for range p.tileCount() {
		data = omniceBlock(y.next(), y.stride, data, &lumaShifts)
	}
	if data == nil {
		return ErrTruncated
	}
	return nil
}

var (
	scanPosition = [4][4]int{{0, 2, 3, 9}, {1, 4, 8, 11}, {5, 7, 12, 18}, {6, 13, 17, 24}}
	lumaShifts   = [4][4]int{{0, 1, 1, 2}, {1, 1, 1, 2}, {1, 1, 2, 2}, {2, 2, 2, 3}}
	chromaShifts = [4][4]int{{0, 2, 2, 3}, {2, 2, 2, 4}, {2, 2, 3, 4}, {3, 4, 4, 4}}
	basis        = [8][4]int32{
		{11584, 16068, 15136, 13624}, {11584, 13624, 6270, -3196},
		{11584, 9104, -6270, -16068}, {11584, 3196, -15136, -9104},
		{11584, -3196, -15136, 9104}, {11584, -9104, -6270, 16068},
		{11584, -13624, 6270, 3196}, {11584, -16068, 15136, -13624},
	}
)

// omniceBlock decodes one tile and returns the rest of data, or nil if it ran out.
func omniceBlock(dst []byte, stride int, data []byte, shifts *[4][4]int) []byte {
	if len(data) == 0 {
		return nil
	}
	var b [106]byte
	copy(b[:], data)
	n, narrow, mapped := int(b[0]&63)+1, b[0]&64 != 0, b[0]&128 != 0
	at := 1
	if mapped {
		at += (n + 7) / 8
	}
	low12 := func(i int) int32 { return int32(int16(b[i])<<4|int16(b[i+1])<<12) >> 4 }
	var c [64]int32
	c[0] = low12(at)
	at += 2
	sent := 0
	for i := 1; i < n; i++ {
		if mapped && b[1+i/8]&(128>>(i%8)) == 0 {
			continue
		}
		switch {
		case narrow:
			c[i] = int32(int8(b[at]))
			at++
		case sent%2 == 0:
			c[i] = low12(at)
			at += 2
		default:
			c[i] = int32(int16(b[at-1])|int16(b[at])<<8) >> 4
			at++
		}
		sent++
	}
	if at > len(data) {
		return nil
	}
	var q [4][4]int32
	for v := range 4 {
		for h := range 4 {
			q[v][h] = c[scanPosition[v][h]] << shifts[v][h]
		}
	}
	for y, k := range &basis {
		var t [4]int32
		for h := range t {
			t[h] = (k[0]*q[0][h] + k[1]*q[1][h] + k[2]*q[2][h] + k[3]*q[3][h]) >> 15
		}
		for x, k := range &basis {
			dst[y*stride+x] = byte(min(max((k[0]*t[0]+k[1]*t[1]+k[2]*t[2]+k[3]*t[3])>>15+128, 0), 255))
		}
	}
	return data[at:]
}
