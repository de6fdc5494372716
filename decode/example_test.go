package decode_test

import (
	"fmt"
	"image"
	"log"

	"github.com/fieldgrab/fieldgrab/decode"
)

// A frame's packets are stripped of their padding as they arrive, and then
// decoded together.
func ExampleOmniCE() {
	// One packet holds this 16x16 frame: the start marker and six blocks, of
	// which only the third has any detail. The rest is padding.
	payload := make([]byte, 96)
	copy(payload, "\x00\x00\x00\x00\x00\x00\x00\x00\x48"+
		"\x00\x00\x00"+"\x00\x00\x00"+
		"\x85\xE4\x9C\x0F\x82\xD0\xFF\x14\x00"+"\x00\x40\x00"+"\x00\x40\x00"+"\x00\x40\x00")

	frame := make([]byte, len(payload))
	n, err := decode.OV511Unpad(frame, payload)
	if err != nil {
		log.Fatal(err)
	}
	data := append(frame[9:n], make([]byte, 32)...)

	img := image.NewYCbCr(image.Rect(0, 0, 16, 16), image.YCbCrSubsampleRatio420)
	if err := decode.OmniCE(img, data); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("row 0: %d\n", img.Y[img.YOffset(0, 0):][:10])
	fmt.Printf("row 7: %d\n", img.Y[img.YOffset(0, 7):][:10])
	// Output:
	// row 0: [165 165 166 166 167 167 168 168 135 135]
	// row 7: [75 75 75 76 77 77 77 78 135 135]
}

// Each frame updates the picture that the one before left.
func ExampleNogatech() {
	frames := [][]byte{
		{ // intra
			0x5A, 7, 0, 0x80, 0x80, 10, 0xEA, 0x05, 100, 0, 0xD5, 128, 0, 0,
			0x5A, 7, 1, 0x80, 0x80, 0, 0xD5, 0x55, 50, 0, 0xD5, 128, 0, 0,
		},
		{ // the second line grows brighter by 3, and all else is skipped
			0x5A, 3, 0, 0x00, 0x00, 0,
			0x5A, 4, 1, 0x40, 0x00, 3, 0xAA, 0xAA,
		},
	}
	pic := image.NewYCbCr(image.Rect(0, 0, 8, 2), image.YCbCrSubsampleRatio420)
	for _, strips := range frames {
		if err := decode.Nogatech(pic, strips); err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d %d\n", pic.Y[:8], pic.Y[8:])
	}
	// Output:
	// [100 110 120 130 120 110 110 110] [50 50 50 50 50 50 50 50]
	// [100 110 120 130 120 110 110 110] [53 53 53 53 53 53 53 53]
}

func ExampleUYVY() {
	data := []byte{90, 16, 240, 17, 91, 18, 241, 19}
	img := image.NewYCbCr(image.Rect(0, 0, 4, 1), image.YCbCrSubsampleRatio422)
	if err := decode.UYVY(img, data); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Y %d, Cb %d, Cr %d\n", img.Y, img.Cb, img.Cr)
	fmt.Println(decode.UYVY(img, data[:7]))
	// Output:
	// Y [16 17 18 19], Cb [90 91], Cr [240 241]
	// decode: data ends before the picture does
}

// Video's black is 16 and its white 235, which package image shows as two greys.
func ExampleRGBA() {
	r := image.Rect(0, 0, 2, 1)
	src, dst := image.NewYCbCr(r, image.YCbCrSubsampleRatio422), image.NewRGBA(r)
	src.Y[0], src.Y[1], src.Cb[0], src.Cr[0] = 16, 235, 128, 128
	if err := decode.RGBA(dst, src, decode.StudioRange); err != nil {
		log.Fatal(err)
	}
	fmt.Println(dst.RGBAAt(0, 0), dst.RGBAAt(1, 0))
	// Output: {0 0 0 255} {255 255 255 255}
}

func ExampleBayer8() {
	mosaic := []byte{
		200, 100,
		100, 50,
	}
	img := image.NewRGBA(image.Rect(0, 0, 2, 2))
	if err := decode.Bayer8(img, mosaic, decode.RGGB); err != nil {
		log.Fatal(err)
	}
	fmt.Println(img.RGBAAt(1, 1))
	// Output: {200 100 50 255}
}

// A field is a view of a woven picture, with twice its stride.
func ExampleBob() {
	woven := []byte{10, 99, 30, 99, 50, 99} // one column
	top := &image.Gray{Pix: woven, Stride: 2, Rect: image.Rect(0, 0, 1, 3)}
	dst := image.NewGray(image.Rect(0, 0, 1, 6))
	if err := decode.Bob(dst, top, decode.Top); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d\n", dst.Pix)
	// Output: [10 20 30 40 50 50]
}

// A colour picture is deinterlaced plane by plane.
func ExampleAdaptive() {
	// The left column is a still pattern of fine lines. On the right, something
	// white comes into view between the two fields of cur.
	r := image.Rect(0, 0, 2, 3)
	prev := &image.Gray{Pix: []byte{0, 0, 200, 0, 0, 0}, Stride: 2, Rect: r}
	cur := &image.Gray{Pix: []byte{0, 0, 200, 255, 0, 0}, Stride: 2, Rect: r}
	dst := image.NewGray(r)
	if err := decode.Adaptive(dst, prev, cur, decode.Top); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("middle row: %d\n", dst.Pix[2:4])
	// Output: middle row: [200 0]
}
