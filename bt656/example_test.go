package bt656_test

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"log"

	"github.com/fieldgrab/fieldgrab/bt656"
	"github.com/fieldgrab/fieldgrab/capture"
)

// A picture becomes a stream, and the stream a frame.
func Example() {
	var dump bytes.Buffer
	encoder, err := bt656.NewEncoder(&dump, bt656.PAL)
	if err != nil {
		log.Fatal(err)
	}
	if err := encoder.Encode(image.NewGray(image.Rect(0, 0, 64, 48))); err != nil {
		log.Fatal(err)
	}

	ctx := context.Background()
	dev, err := bt656.Open(ctx, &dump, nil) // or a file, in any form
	if err != nil {
		log.Fatal(err)
	}
	defer dev.Close()
	stream, err := dev.Start(ctx, capture.Config{})
	if err != nil {
		log.Fatal(err)
	}
	frame, err := stream.Next(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer frame.Release()
	fmt.Printf("%v, %v\n", stream.Mode(), frame.Field)
	// Output: 720x576 yuv422 interlaced at 25 fps, top-first
}

func ExampleInspect() {
	var dump bytes.Buffer
	encoder, err := bt656.NewEncoder(&dump, bt656.NTSC)
	if err != nil {
		log.Fatal(err)
	}
	if err := encoder.Encode(image.NewGray(image.Rect(0, 0, 64, 48))); err != nil {
		log.Fatal(err)
	}
	dump.Bytes()[99*1716+3] ^= 0x04

	report, err := bt656.Inspect(context.Background(), &dump, nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Standard, "lines,", report.Fields, "fields")
	for _, f := range report.Faults {
		fmt.Printf("word %d, line %d: %s\n", f.Offset, f.Line, f.Text)
	}
	// Output:
	// 525 lines, 2 fields
	// word 169884, line 100: EAV is 99; one bit is wrong, and it was corrected to 9D
}
