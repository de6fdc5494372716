package ucfg_test

import (
	"context"
	"fmt"
	"image"
	"log"

	"github.com/fieldgrab/fieldgrab/ucfg"
	"github.com/fieldgrab/fieldgrab/ucfg/ucfgsim"
)

// simulated stands in for ucfg.OpenPort(ctx, "/dev/ttyUSB0", nil).
func simulated(ctx context.Context) *ucfg.Device {
	port, err := ucfgsim.New(ucfgsim.Options{Unpaced: true}).Open()
	if err != nil {
		log.Fatal(err)
	}
	dev, err := ucfg.Open(ctx, port, nil)
	if err != nil {
		log.Fatal(err)
	}
	return dev
}

// A grey thumbnail comes first, and then a detail of the same field in colour.
func Example() {
	ctx := context.Background()
	dev := simulated(ctx)
	defer dev.Close()

	thumbnail, err := dev.Grab(ctx, ucfg.Odd, ucfg.View{StepX: 8, StepY: 4, Gray: true})
	if err != nil {
		log.Fatal(err)
	}
	detail, err := dev.Download(ctx, ucfg.View{Crop: image.Rect(200, 40, 400, 90)})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(thumbnail.Bounds(), ucfg.Interpolate(detail.Frame).Bounds())
	// Output: (0,0)-(90,60) (0,0)-(200,100)
}

func ExampleDevice_WaitTrigger() {
	ctx := context.Background()
	dev := simulated(ctx)
	defer dev.Close()

	if err := dev.Fire(ctx, 2); err != nil { // as a pulse on the second trigger input would
		log.Fatal(err)
	}
	picture, err := dev.WaitTrigger(ctx, ucfg.View{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("input", picture.Input, picture.Bounds())
	// Output: input 2 (0,0)-(720,240)
}
