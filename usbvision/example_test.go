package usbvision_test

import (
	"context"
	"fmt"
	"log"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usbvision"
	"github.com/fieldgrab/fieldgrab/usbvision/usbvisionsim"
)

func Example() {
	ctx := context.Background()
	// For a real board, get the transport from package usb/host.
	transport, err := usbvisionsim.New(usbvisionsim.Options{Norm: usbvisionsim.NTSC}).Open()
	if err != nil {
		log.Fatal(err)
	}
	dev, err := usbvision.Open(ctx, transport, nil)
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
	// Output: Hauppauge WinTV USB Pro (PAL I): 320x240 compressed at 29.97 fps, as *image.YCbCr
}
