package em1_test

import (
	"context"
	"fmt"
	"image"
	"log"

	"github.com/fieldgrab/fieldgrab/bt656"
	"github.com/fieldgrab/fieldgrab/bt656/em1"
	"github.com/fieldgrab/fieldgrab/bt656/em1/em1sim"
)

func Example() {
	ctx := context.Background()
	// On a board: em1.Map(em1.Location{Registers: "/dev/uio0", Memory: "/dev/udmabuf0"})
	block, err := em1sim.New(em1sim.Options{}).Open()
	if err != nil {
		log.Fatal(err)
	}
	out, err := em1.Open(ctx, block, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer out.Close()
	if err := out.Start(ctx, em1.Config{Standard: bt656.PAL}); err != nil {
		log.Fatal(err)
	}

	picture := image.NewGray(image.Rect(0, 0, 720, 576))
	for range 3 { // this runs at 25 frames a second
		if err := out.Show(ctx, picture); err != nil {
			log.Fatal(err)
		}
	}
	stats := out.Stats()
	fmt.Println(stats.Pictures, "pictures,", stats.Underruns, "underruns")
	// Output: 3 pictures, 0 underruns
}
