package capture_test

import (
	"errors"
	"fmt"
	"image"
	"image/color"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/decode"
)

func TestStudioRangeReachesBlackAndWhite(t *testing.T) {
	ycbcr := image.NewYCbCr(image.Rect(0, 0, 2, 1), image.YCbCrSubsampleRatio422)
	ycbcr.Y, ycbcr.Cb, ycbcr.Cr = []byte{16, 235}, []byte{128}, []byte{128}
	gray := &image.Gray{Pix: []byte{16, 235}, Stride: 2, Rect: ycbcr.Rect}
	deep := func(pix ...byte) *image.Gray16 {
		return &image.Gray16{Pix: pix, Stride: len(pix), Rect: image.Rect(0, 0, len(pix)/2, 1)}
	}
	for _, img := range []image.Image{ycbcr, gray, &capture.YCbCr16{Y: deep(16, 0, 235, 0), Cb: deep(128, 0), Cr: deep(128, 0)}} {
		f := &capture.Frame{Image: img, Range: decode.StudioRange}
		for x, want := range []color.RGBA{{0, 0, 0, 255}, {255, 255, 255, 255}} {
			if at, copied := color.RGBAModel.Convert(f.At(x, 0)), f.RGBA(nil).At(x, 0); at != want || copied != want {
				t.Errorf("%T, pixel %d: At gives %v and RGBA %v, want %v", img, x, at, copied, want)
			}
		}
	}
}

func TestRGBAEqualsAt(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for ratio := range image.YCbCrSubsampleRatio410 + 1 {
		for _, r := range []decode.Range{decode.FullRange, decode.StudioRange} {
			img := image.NewYCbCr(image.Rect(0, 0, 77, 9), ratio)
			for _, plane := range [][]byte{img.Y, img.Cb, img.Cr} {
				_, _ = random.Read(plane)
			}
			f := &capture.Frame{Image: img, Range: r}
			rgba := f.RGBA(image.NewRGBA(image.Rect(0, 0, 1, 1)))
			for i := range 77 * 9 {
				if x, y := i%77, i/77; rgba.At(x, y) != f.At(x, y) {
					t.Fatalf("%v, %v at %d,%d: RGBA gives %v and At %v", ratio, r, x, y, rgba.At(x, y), f.At(x, y))
				}
			}
			if f.RGBA(rgba) != rgba {
				t.Error("a fitting image was not reused")
			}
		}
	}
}

func TestFrameOfPlainBytesIsAnEmptyImage(t *testing.T) {
	f := &capture.Frame{Bytes: []byte{1}}
	if !f.Bounds().Empty() || f.At(0, 0) != (color.RGBA{}) || !f.RGBA(nil).Rect.Empty() {
		t.Errorf("bounds %v, first pixel %v", f.Bounds(), f.At(0, 0))
	}
}

func TestPoolKeepsOnlyTheBuffers(t *testing.T) {
	var pool capture.Pool
	img := image.NewGray(image.Rect(0, 0, 1, 1))
	f := pool.Get()
	f.Image, f.Bytes, f.Sequence, f.Button = img, make([]byte, 9), 7, true
	f.Release()
	f.Release()
	if again := pool.Get(); again != f || f.Image != img || len(f.Bytes) != 0 || cap(f.Bytes) != 9 || f.Sequence != 0 || f.Button {
		t.Errorf("recycled frame is %+v", again)
	}
	if pool.Get() == f {
		t.Error("a frame released twice was handed out twice")
	}
}

func TestControlsReadWhatPeopleType(t *testing.T) {
	hue := capture.Control{Name: "hue", Kind: capture.Integer, Min: -128, Max: 127}
	mirror := capture.Control{Name: "mirror", Kind: capture.Switch, Max: 1}
	mains := capture.Control{Name: "mains", Kind: capture.Menu, Max: 2, Menu: []string{"off", "50hz", "60hz"}}
	for _, c := range []struct {
		control capture.Control
		text    string
		want    int
	}{{hue, " -12 ", -12}, {hue, "0x7F", 127}, {hue, "010", 10}, {mirror, "ON", 1}, {mirror, "no", 0}, {mains, "60Hz", 2}, {mains, "1", 1}} {
		got, err := c.control.Parse(c.text)
		if again, _ := c.control.Parse(c.control.Text(got)); err != nil || got != c.want || again != got {
			t.Errorf("%s=%q gives %d, then %d, %v; want %d", c.control.Name, c.text, got, again, err, c.want)
		}
	}
	for _, c := range []capture.Control{hue, mirror, mains} {
		for _, text := range []string{"", "128", "1.5", "bright"} {
			if _, err := c.Parse(text); !errors.Is(err, capture.ErrInvalid) || !strings.Contains(err.Error(), c.Choices()) {
				t.Errorf("%s=%q: %v", c.Name, text, err)
			}
		}
	}
}

func TestRatio(t *testing.T) {
	ntsc := capture.Ratio{Num: 30000, Den: 1001}
	if got := fmt.Sprint(ntsc, ntsc.Mul(2, 1), capture.Ratio{}, capture.Ratio{}.Mul(1, 2)); got != "29.97 59.94 0 0" {
		t.Error(got)
	}
	if got := ntsc.Mul(1001, 2000); got != (capture.Ratio{Num: 15, Den: 1}) {
		t.Errorf("%#v is not in lowest terms", got)
	}
}

type (
	chip    struct{ capture.Device }
	wrapper struct{ capture.Device }
)

func (w wrapper) Unwrap() capture.Device { return w.Device }

func TestAsReachesThroughWrappers(t *testing.T) {
	want := new(chip)
	if got, ok := capture.As[*chip](wrapper{wrapper{want}}); !ok || got != want {
		t.Errorf("found %v, %v", got, ok)
	}
	for _, dev := range []capture.Device{nil, wrapper{}, chip{}} {
		if _, ok := capture.As[*chip](dev); ok {
			t.Errorf("found a chip in %#v", dev)
		}
	}
}

func TestLossesNameTheirCauses(t *testing.T) {
	if got := fmt.Sprint(capture.Losses{}, capture.Losses{Transport: 2, Overrun: 1}); got != "0 3 (2 to bad packets, 1 to a slow reader)" {
		t.Error(got)
	}
}
