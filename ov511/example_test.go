package ov511_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/ov511"
	"github.com/fieldgrab/fieldgrab/ov511/ov511sim"
)

func Example() {
	ctx := context.Background()
	// For a real camera, get the transport from package usb/host.
	transport, err := ov511sim.New(ov511sim.Options{Sensor: ov511sim.OV6630}).Open()
	if err != nil {
		log.Fatal(err)
	}
	dev, err := ov511.Open(ctx, transport, nil)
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
	fmt.Printf("%s: %v, as %T\n", dev.Info().Name, stream.Mode(), frame.Image)
	// Output: OV511+ with OV6630: 352x288 compressed at 15 fps, as *image.YCbCr
}
