package pion_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pion/mediadevices"
	"github.com/pion/mediadevices/pkg/prop"

	"github.com/fieldgrab/fieldgrab"
	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/pion"
)

func ExampleRegister() {
	ctx := context.Background()
	camera, err := pion.Register(ctx, "sim:ov511", fieldgrab.WithReconnect())
	if err != nil {
		log.Fatal(err)
	}
	defer camera.Close()

	media, err := mediadevices.GetUserMedia(mediadevices.MediaStreamConstraints{
		Video: func(c *mediadevices.MediaTrackConstraints) {
			c.DeviceID = prop.StringExact(camera.ID())
			c.Width, c.Height = prop.Int(320), prop.Int(240)
		},
		// To send the track to a peer, set Codec too.
	})
	if err != nil {
		log.Fatal(err)
	}
	track := media.GetVideoTracks()[0].(*mediadevices.VideoTrack)
	defer track.Close()

	// The controls work while the track runs.
	if err := camera.Device().Set(ctx, capture.Brightness, 160); err != nil {
		log.Fatal(err)
	}
	img, _, err := track.NewReader(false).Read()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(camera.Label(), img.Bounds().Size())
	// Output: OV511+ with OV7620 (sim:ov511) (320,240)
}

func ExampleRegisterAll() {
	cameras, err := pion.RegisterAll(context.Background())
	if err != nil {
		log.Print(err) // the other devices still work
	}
	for _, camera := range cameras {
		defer camera.Close()
	}
	for _, device := range mediadevices.EnumerateDevices() {
		fmt.Println(device.Label)
	}
}

func ExampleNewSource() {
	ctx := context.Background()
	dev, err := fieldgrab.Open(ctx, "sim:usbvision")
	if err != nil {
		log.Fatal(err)
	}
	defer dev.Close()
	source, err := pion.NewSource(ctx, dev, capture.Config{Width: 160, Height: 120, Format: capture.YUV422})
	if err != nil {
		log.Fatal(err)
	}
	track := mediadevices.NewVideoTrack(source, mediadevices.NewCodecSelector()).(*mediadevices.VideoTrack)
	defer track.Close()

	img, _, err := track.NewReader(false).Read()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%T %v\n", img, img.Bounds().Size())
	// Output: *image.YCbCr (160,120)
}
