package fieldgrab_test

import (
	"context"
	"fmt"
	"image/png"
	"io"
	"log"

	"github.com/fieldgrab/fieldgrab"
	"github.com/fieldgrab/fieldgrab/capture"
)

func Example() {
	ctx := context.Background()
	dev, err := fieldgrab.Open(ctx, "sim:ov511") // "ov511" is a real camera
	if err != nil {
		log.Fatal(err)
	}
	defer dev.Close()

	stream, err := dev.Start(ctx, capture.Config{})
	if err != nil {
		log.Fatal(err)
	}
	defer stream.Close()

	frame, err := stream.Next(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer frame.Release()
	if err := png.Encode(io.Discard, frame); err != nil {
		log.Fatal(err)
	}
	fmt.Println(dev.Info().Name, frame.Bounds())
	// Output: OV511+ with OV7620 (0,0)-(640,480)
}

// This camera is unplugged after a second, and comes back.
func ExampleWithReconnect() {
	ctx := context.Background()
	dev, err := fieldgrab.Open(ctx, "sim:ov511,pace=off,unplug=1s,replug=1ms", fieldgrab.WithReconnect())
	if err != nil {
		log.Fatal(err)
	}
	defer dev.Close()

	stream, err := dev.Start(ctx, capture.Config{Width: 160, Height: 120})
	if err != nil {
		log.Fatal(err)
	}
	for stream.Stats().Delivered < 30 {
		frame, err := stream.Next(ctx)
		if capture.Temporary(err) {
			continue // no signal, or still unplugged
		} else if err != nil {
			log.Fatal(err)
		}
		frame.Release()
	}
	fmt.Println(stream.Stats().Delivered, "frames")
	// Output: 30 frames
}

func ExampleWatch() {
	for event, err := range fieldgrab.Watch(context.Background()) {
		switch {
		case err != nil:
			log.Print(err)
		case event.Attached:
			fmt.Println("open it as", event.Device.Source)
		default:
			fmt.Println(event.Device.Name, "has left")
		}
	}
}
