// Package peer calls the programs and libraries that fieldgrab is measured
// against, through their public interfaces alone.
//
// Images must start at the origin, and have no gaps between their rows.
package peer

/*
#cgo pkg-config: libswscale libavutil libdc1394-2
#cgo LDFLAGS: -lyuv
#include <string.h>
#include <dc1394/dc1394.h>
#include <libavutil/avutil.h>
#include <libswscale/swscale.h>
#include <libyuv/convert.h>
#include <libyuv/convert_argb.h>
#include <libyuv/planar_functions.h>
#include <libyuv/version.h>

static int scale_uyvy(struct SwsContext *c, const uint8_t *src, uint8_t *y, uint8_t *cb, uint8_t *cr, int w, int h) {
	const uint8_t *from[4] = {src};
	uint8_t *to[4] = {y, cb, cr};
	int from_strides[4] = {2 * w}, to_strides[4] = {w, w / 2, w / 2};
	return sws_scale(c, from, from_strides, 0, h, to, to_strides) - h;
}
*/
import "C"

import (
	"errors"
	"fmt"
	"image"
	"unsafe"
)

func first(b []byte) *C.uint8_t { return (*C.uint8_t)(&b[0]) }

func sides(r image.Rectangle) (w, h C.int) { return C.int(r.Dx()), C.int(r.Dy()) }

func status(library string, code C.int) error {
	if code != 0 {
		return fmt.Errorf("%s: error %d", library, code)
	}
	return nil
}

// Versions names the libraries that say which version they are.
func Versions() string {
	return fmt.Sprintf("libyuv %d, FFmpeg %s", C.LIBYUV_VERSION, C.GoString(C.av_version_info()))
}

// Memcpy is the C library's copy.
func Memcpy(dst, src []byte) {
	C.memcpy(unsafe.Pointer(&dst[0]), unsafe.Pointer(&src[0]), C.size_t(min(len(dst), len(src))))
}

// LibyuvUYVY unpacks UYVY into 4:2:0 or 4:2:2.
func LibyuvUYVY(dst *image.YCbCr, src []byte) error {
	w, h := sides(dst.Rect)
	y, cb, cr := first(dst.Y), first(dst.Cb), first(dst.Cr)
	if dst.SubsampleRatio == image.YCbCrSubsampleRatio420 {
		return status("libyuv", C.UYVYToI420(first(src), 2*w, y, w, cb, w/2, cr, w/2, w, h))
	}
	return status("libyuv", C.UYVYToI422(first(src), 2*w, y, w, cb, w/2, cr, w/2, w, h))
}

// LibyuvRGBA converts 4:2:0 of full or studio range. libyuv names a pixel as a
// little-endian word, so its ABGR is Go's RGBA.
func LibyuvRGBA(dst *image.RGBA, src *image.YCbCr, fullRange bool) error {
	w, h := sides(dst.Rect)
	y, cb, cr := first(src.Y), first(src.Cb), first(src.Cr)
	if fullRange {
		return status("libyuv", C.J420ToABGR(y, w, cb, w/2, cr, w/2, first(dst.Pix), 4*w, w, h))
	}
	return status("libyuv", C.I420ToABGR(y, w, cb, w/2, cr, w/2, first(dst.Pix), 4*w, w, h))
}

// Swscale is libswscale, set up to unpack UYVY into one image.
type Swscale struct {
	context *C.struct_SwsContext
	dst     *image.YCbCr
}

// NewSwscale prepares to fill dst, which is 4:2:0 or 4:2:2.
func NewSwscale(dst *image.YCbCr) (*Swscale, error) {
	format := int32(C.AV_PIX_FMT_YUV422P)
	if dst.SubsampleRatio == image.YCbCrSubsampleRatio420 {
		format = C.AV_PIX_FMT_YUV420P
	}
	w, h := sides(dst.Rect)
	context := C.sws_getContext(w, h, C.AV_PIX_FMT_UYVY422, w, h, format, C.SWS_FAST_BILINEAR, nil, nil, nil)
	if context == nil {
		return nil, errors.New("libswscale refuses the conversion")
	}
	return &Swscale{context, dst}, nil
}

// UYVY unpacks one frame. libswscale may touch a few bytes past each buffer.
func (s *Swscale) UYVY(src []byte) error {
	w, h := sides(s.dst.Rect)
	return status("libswscale", C.scale_uyvy(s.context, first(src), first(s.dst.Y), first(s.dst.Cb), first(s.dst.Cr), w, h))
}

// Close frees the context.
func (s *Swscale) Close() { C.sws_freeContext(s.context) }

// DC1394YUV411 turns IIDC's 4:1:1 into UYVY. libdc1394 has no planar output.
func DC1394YUV411(dst, src []byte, size image.Point) error {
	return status("libdc1394", C.int(C.dc1394_convert_to_YUV422(first(src), first(dst), C.uint32_t(size.X), C.uint32_t(size.Y),
		C.DC1394_BYTE_ORDER_UYVY, C.DC1394_COLOR_CODING_YUV411, 8)))
}

// DC1394Bayer turns an RGGB mosaic into three bytes a pixel, by bilinear
// interpolation. It leaves the outermost pixels black.
func DC1394Bayer(dst, src []byte, size image.Point) error {
	return status("libdc1394", C.int(C.dc1394_bayer_decoding_8bit(first(src), first(dst), C.uint32_t(size.X), C.uint32_t(size.Y),
		C.DC1394_COLOR_FILTER_RGGB, C.DC1394_BAYER_METHOD_BILINEAR)))
}

// DC1394Bayer16 is [DC1394Bayer] for 16-bit samples.
func DC1394Bayer16(dst, src []uint16, size image.Point) error {
	return status("libdc1394", C.int(C.dc1394_bayer_decoding_16bit((*C.uint16_t)(&src[0]), (*C.uint16_t)(&dst[0]),
		C.uint32_t(size.X), C.uint32_t(size.Y), C.DC1394_COLOR_FILTER_RGGB, C.DC1394_BAYER_METHOD_BILINEAR, 16)))
}
