package loopback

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/usbtest/abitest"
)

func TestABI(t *testing.T) {
	var f format
	abitest.Check(t, "linux/videodev2.h", map[string]uintptr{
		"offsetof(struct v4l2_capability, card)":                               unsafe.Offsetof(capability{}.card),
		"offsetof(struct v4l2_capability, capabilities)":                       unsafe.Offsetof(capability{}.capabilities),
		"offsetof(struct v4l2_format, fmt.pix.width)":                          unsafe.Offsetof(f.width),
		"offsetof(struct v4l2_format, fmt.pix.height)":                         unsafe.Offsetof(f.height),
		"offsetof(struct v4l2_format, fmt.pix.pixelformat)":                    unsafe.Offsetof(f.pixelFormat),
		"offsetof(struct v4l2_format, fmt.pix.field)":                          unsafe.Offsetof(f.field),
		"offsetof(struct v4l2_format, fmt.pix.bytesperline)":                   unsafe.Offsetof(f.stride),
		"offsetof(struct v4l2_format, fmt.pix.sizeimage)":                      unsafe.Offsetof(f.size),
		"offsetof(struct v4l2_format, fmt.pix.colorspace)":                     unsafe.Offsetof(f.colorspace),
		"offsetof(struct v4l2_streamparm, parm.output.timeperframe.numerator)": unsafe.Offsetof(parameters{}.numerator),

		// Each number holds the size of its argument.
		"VIDIOC_QUERYCAP": queryCapability, "VIDIOC_S_FMT": setFormat, "VIDIOC_S_PARM": setParameters,

		"V4L2_BUF_TYPE_VIDEO_OUTPUT": videoOutput, "V4L2_CAP_VIDEO_OUTPUT": videoOutput, "V4L2_FIELD_NONE": progressive,
		"V4L2_COLORSPACE_SMPTE170M": smpte170M, "V4L2_PIX_FMT_YUV420": yuv420,
	})
}

func TestRefusalsSayWhatToDo(t *testing.T) {
	file := filepath.Join(t.TempDir(), "video0")
	refused := func(width int, kind error, advice string) {
		t.Helper()
		if _, err := Open(file, width, 48, capture.Ratio{}); !errors.Is(err, kind) || !strings.Contains(err.Error(), advice) {
			t.Errorf("%v, want %q with %q", err, kind, advice)
		}
	}
	refused(64, capture.ErrNotFound, "modprobe v4l2loopback")
	refused(63, capture.ErrInvalid, "must be even")
	if err := os.WriteFile(file, []byte("kept"), 0o600); err != nil {
		t.Fatal(err)
	}
	refused(64, capture.ErrInvalid, "not a v4l2loopback device")
	if content, _ := os.ReadFile(file); string(content) != "kept" {
		t.Errorf("the file now holds %q", content)
	}
}
