package ucfgsim_test

import (
	"image"
	"image/color"
	"testing"

	"github.com/fieldgrab/fieldgrab/ucfg/ucfgsim"
)

func TestI2C(t *testing.T) {
	h := unpaced(t, ucfgsim.Options{Inputs: [4]ucfgsim.Signal{1: ucfgsim.NoVideo, 2: ucfgsim.PAL}})
	h.script("I2CR 74 0 = 017", "I2CW 74 0 5", "I2CR 330 0 = 019", "I2CR 37 0 = ERROR", "I2CW 64 1 2 = ERROR")
	h.script("I2CR 74 31 = 161", "CSEL 2", "I2CR 74 31 = 064", "CSEL 3", "I2CR 74 31 = 129")
	h.board.AttachI2C(64)
	h.script("I2CW 64 1 2", "I2CR 64 1 = 002")
	if got := h.board.I2CRegister(64, 1); got != 2 {
		t.Errorf("the register holds %d", got)
	}
}

func TestDecoderControlsShapeLaterGrabs(t *testing.T) {
	red := image.NewRGBA(image.Rect(0, 0, 1, 1))
	red.Set(0, 0, color.RGBA{191, 0, 0, 255})
	for _, scene := range []image.Image{nil, red} {
		h := unpaced(t, ucfgsim.Options{Quirks: ucfgsim.Quirks{SelectResetsDecoder: true}})
		h.board.SetScene(1, scene)
		redBar := func() [4]byte { return [4]byte(h.board.Field()[4*250:]) }
		h.script("GRAB", "I2CW 74 10 148", "I2CW 74 12 0")
		before := redBar()
		h.script("GRAB")
		if got, y := redBar(), before[1]+20; before != [4]byte{100, 65, 212, 65} || got != [4]byte{128, y, 128, y} {
			t.Errorf("red went from %v to %v", before, got)
		}
		h.script("CSEL 1", "I2CR 74 10 = 128")
	}
}
