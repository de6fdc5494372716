package ucfg_test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"image"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/fault"
	"github.com/fieldgrab/fieldgrab/internal/devicetest"
	"github.com/fieldgrab/fieldgrab/ucfg"
	"github.com/fieldgrab/fieldgrab/ucfg/ucfgsim"
)

// photograph returns a room as a real video decoder saw it.
func photograph(t *testing.T) image.Image {
	t.Helper()
	file := must(os.Open(devicetest.Sample(t, "bt656/tvp5150-625-eav-only.bin.gz")))
	defer file.Close()
	data := must(io.ReadAll(must(gzip.NewReader(file))))
	const stride = lineBytes + 4
	img := image.NewYCbCr(image.Rect(0, 0, 720, len(data)/stride), image.YCbCrSubsampleRatio422)
	for i := range img.Cb {
		pair := data[i/360*stride+i%360*4:]
		img.Cb[i], img.Y[2*i], img.Cr[i], img.Y[2*i+1] = pair[0], pair[1], pair[2], pair[3]
	}
	return img
}

// waves returns a scene with slopes, edges, grain, black and white.
func waves() image.Image {
	img, grain := noise(0), rand.New(rand.NewPCG(1, 2))
	for i := range img.Y {
		x, y := float64(i%720), float64(i/720)
		v := 128 + 150*math.Sin(x*x/9000+y/20)*math.Cos(y/50) + 3*grain.NormFloat64()
		img.Y[i] = uint8(min(max(v, 1), 254))
		img.Cb[i/2], img.Cr[i/2] = uint8(128+40*math.Sin(x/60)), uint8(128+40*math.Cos(y/30))
	}
	return img
}

func sceneBoard(scene image.Image, codec *ucfgsim.Codec) *ucfgsim.Board {
	board := newBoard(ucfgsim.Options{Codec: codec})
	board.SetScene(1, scene)
	return board
}

// stored is the part of a codec's file that the tests look at.
type stored struct {
	Firmware string
	Ratios   []struct {
		Table *struct {
			Steps []int
			Start string
		}
	}
	Samples []struct{ Raw, Reply []byte }
}

func reread(t *testing.T, c *ucfg.Codec) (*ucfg.Codec, stored) {
	t.Helper()
	var file bytes.Buffer
	must(c.WriteTo(&file))
	var s stored
	check(t, json.Unmarshal(file.Bytes(), &s))
	return must(ucfg.ReadCodec(&file)), s
}

// wantRecovered learns a codec, and checks that it decodes any reply at all as
// the board's own does. Random replies drive the integrator to its limits.
func wantRecovered(t *testing.T, scene image.Image, hidden *ucfgsim.Codec) {
	t.Helper()
	board := sceneBoard(scene, hidden)
	learnt, err := open(t, board, nil).LearnCodec(t.Context(), nil)
	if err != nil {
		t.Fatalf("%v\n%v\nthe codec is %+v", err, learnt, hidden)
	}
	wantIdle(t, board)
	t.Logf("%v of the board's time, %d commands", board.Elapsed(), board.State().Commands)
	learnt, file := reread(t, learnt)
	for i, steps := range [][]int{hidden.Steps2[:], hidden.Steps4[:], hidden.Steps8[:]} {
		ratio, reply := 2<<i, noise(3).Y[:50_000]
		if got := file.Ratios[i].Table.Steps; !slices.Equal(got, steps) {
			t.Errorf("%d:1 steps = %v, want %v", ratio, got, steps)
		}
		if !bytes.Equal(must(learnt.Decode(reply, ratio)), hidden.Decode(reply, ratio)) {
			t.Errorf("%d:1 decodes otherwise than %+v\n%v", ratio, hidden, learnt)
		}
	}
}

func learnFromThePhotograph(t *testing.T, firstSeed, codecs uint64) {
	scene := photograph(t)
	for seed := firstSeed; seed < firstSeed+codecs; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { wantRecovered(t, scene, ucfgsim.MadeUpCodec(seed)) })
	}
}

func TestLearnsTenCodecsFromAPhotograph(t *testing.T) { learnFromThePhotograph(t, 1000, 10) }

func TestLearnsOtherKindsOfCodec(t *testing.T) {
	for name, change := range map[string]func(*ucfgsim.Codec){
		"wrapping":      func(c *ucfgsim.Codec) { c.Wrap = true },
		"studio limits": func(c *ucfgsim.Codec) { c.Wrap, c.Min, c.Max, c.Start = false, 16, 235, ucfgsim.PreviousSample },
	} {
		t.Run(name, func(t *testing.T) {
			hidden := ucfgsim.MadeUpCodec(7)
			change(hidden)
			wantRecovered(t, waves(), hidden)
		})
	}
}

func TestOpenLoopEncoderIsSaidToBeOne(t *testing.T) {
	hidden := ucfgsim.MadeUpCodec(2)
	hidden.OpenLoop = true
	learnt, err := open(t, sceneBoard(waves(), hidden), nil).LearnCodec(t.Context(), nil)
	if err != nil || strings.Count(learnt.String(), "open-loop") != 3 {
		t.Errorf("%v\n%v", err, learnt)
	}
}

func TestDeclinesWhatItCannotModel(t *testing.T) {
	adaptive := ucfgsim.MadeUpCodec(1)
	adaptive.Adaptive = true
	for words, board := range map[string]*ucfgsim.Board{
		"may adapt":     sceneBoard(waves(), adaptive),
		"more contrast": sceneBoard(image.NewGray(image.Rect(0, 0, 8, 8)), nil),
	} {
		learnt, err := open(t, board, nil).LearnCodec(t.Context(), nil)
		wantError(t, err, ucfg.ErrNoModel, "2:1")
		learnt, file := reread(t, learnt)
		if !strings.Contains(learnt.String(), words) || len(file.Samples) < 600 || file.Firmware != "UCFG 2.2" {
			t.Errorf("%d samples from %q, and:\n%v", len(file.Samples), file.Firmware, learnt)
		}
		if words == "may adapt" && len(learnt.Ratios()) > 0 {
			t.Errorf("an adaptive codec was modelled:\n%v", learnt)
		}
		_, err = tryOpen(t, newBoard(ucfgsim.Options{}), &ucfg.Options{Codec: learnt, View: ucfg.View{Ratio: 2}})
		wantError(t, err, capture.ErrUnsupported, "no table for ratio 2")
		wantIdle(t, board)
	}
}

func TestCompressedDownloads(t *testing.T) {
	hidden := ucfgsim.MadeUpCodec(4)
	board := sceneBoard(waves(), hidden)
	board.SetFaults(fault.Plan{Lose: 2e-5})
	dev := open(t, board, nil)
	codec := must(dev.LearnCodec(t.Context(), nil))
	if p := must(dev.Download(t.Context(), ucfg.View{Ratio: 4})); p.Image != nil || len(p.Runs) == 0 {
		t.Errorf("without a codec: image %T and %d runs", p.Image, len(p.Runs))
	}
	check(t, dev.Close())
	board.SetFaults(fault.Plan{})

	for _, ratio := range []int{2, 4, 8} {
		for _, view := range []ucfg.View{{}, {StepX: 4, StepY: 4}, {Crop: image.Rect(10, 3, 111, 40), Gray: true}} {
			view.Ratio = ratio
			dev := open(t, board, &ucfg.Options{Codec: codec, View: view})
			p := must(dev.Grab(t.Context(), ucfg.Odd, view))
			// Put the runs, as the board's own codec decodes them, in their places.
			field := make([]byte, 240*lineBytes)
			for _, run := range p.Runs {
				for i, v := range hidden.Decode(run.Data, ratio)[:run.Samples] {
					field[run.Offset+i*run.Skip] = v
				}
			}
			wantField(t, p.Frame, field, view)
			board.LoseByte(300)
			wantField(t, devicetest.Next(t, devicetest.Start(t, dev, oneField)), field, view)
			check(t, dev.Close())
		}
	}
}

var learntFromTheCard *ucfg.Codec

// cardCodec returns the codec of the simulator's default board, which is learnt once.
func cardCodec(t *testing.T) *ucfg.Codec {
	t.Helper()
	if learntFromTheCard == nil {
		learntFromTheCard = must(open(t, newBoard(ucfgsim.Options{}), nil).LearnCodec(t.Context(), nil))
	}
	return learntFromTheCard
}

func TestAnotherBoardsCodecIsRefused(t *testing.T) {
	for seed := range uint64(10) {
		board := newBoard(ucfgsim.Options{Codec: ucfgsim.MadeUpCodec(1 + seed)})
		dev := open(t, board, &ucfg.Options{Codec: cardCodec(t)})
		for _, ratio := range []int{2, 4, 8} {
			_, err := dev.Grab(t.Context(), ucfg.Odd, ucfg.View{Crop: image.Rect(0, 0, 16, 1), Ratio: ratio})
			wantError(t, err, capture.ErrInvalid, "learn its own")
		}
		wantIdle(t, board)
	}
}

const smallCodec = `{"format": "fieldgrab-ucfg-codec", "version": 1, "ratios": [
	{"ratio": 8, "table": {"ratio": 8, "steps": [-3, 5], "max": 255, "order": [0, 1], "thresholds": [1]}}]}`

func TestReadCodec(t *testing.T) {
	codec := must(ucfg.ReadCodec(strings.NewReader("\uFEFF" + smallCodec)))
	equal(t, "samples", string(must(codec.Decode([]byte{4, 0b00110101}, 8))), string([]byte{1, 0, 5, 10, 7, 12, 9, 14}))
	for words, change := range map[string][2]string{
		"line 1 is not plain JSON":  {"{", "// mine\n{"},
		"line 2 is not plain JSON":  {"[1]}", "[1],}"},
		"max cannot be this string": {"255", `"255"`},
		"the file is empty":         {smallCodec, "\r\n"},
		"lacks the format":          {"ucfg-codec", "other"},
		"needs 2 steps":             {"[-3, 5]", "[1]"},
		"lacks code 1":              {"[0, 1]", "[0, 9]"},
		"limits":                    {"255", "256"},
		"table of ratio":            {`"ratio": 8`, `"ratio": 4`},
	} {
		_, err := ucfg.ReadCodec(strings.NewReader(strings.Replace(smallCodec, change[0], change[1], 1)))
		wantError(t, err, capture.ErrInvalid, words)
	}
	_, err := ucfg.ReadCodec(strings.NewReader(strings.Replace(smallCodec, `: 1,`, `: 2,`, 1)))
	wantError(t, err, capture.ErrUnsupported, "version 2")
}
