package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/fieldgrab/fieldgrab/bt656/em1"
	"github.com/fieldgrab/fieldgrab/bt656/em1/em1sim"
	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/clock"
)

// playJob is one run of the play command. It is a capture whose output is an EM1.
type playJob struct {
	captureJob
	place     em1.Location
	signal    em1.Config
	poll      bool
	simulated bool
	dump      dumpFlags
}

func (a *app) bt656PlayCommand() *cobra.Command {
	job := &playJob{captureJob: captureJob{app: a}}
	cmd := &cobra.Command{
		Use:   "play SOURCE",
		Short: "Send a source out through an EMMA Mobile1's NTS block",
		Long: `Send a source out through an EMMA Mobile1's NTS block, until it ends, a limit is
reached, or Ctrl-C. Pictures are scaled to fill the screen, which is blue while the
source has no signal. The block's clocks and pins, and the video encoder, must have
been set up.

` + sourceHelp,
		Example: `  fieldgrab bt656 play ov511 --registers /dev/uio0 --memory /dev/udmabuf0
  fieldgrab bt656 play sim:ov511 -t 1s --sim -o bus.bin`,
		Args: needs("SOURCE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case job.simulated == (job.place != em1.Location{}):
				return usagef("say where the block is: either --registers with /dev/uioN or /dev/mem, or --sim")
			case job.dump.path != "" && !job.simulated:
				return usagef("-o needs --sim: a real block's bus cannot be read back")
			case cmd.Flags().Changed("frames") && job.frames <= 0:
				return usagef("-n takes 1 or more, not %d", job.frames)
			}
			return job.play(cmd.Context(), args[0])
		},
	}
	f := cmd.Flags()
	f.StringVar(&job.place.Registers, "registers", "", "the `DEVICE` with the block's registers: /dev/uioN or /dev/mem")
	f.Uint32Var(&job.place.Base, "base", 0, "the physical `ADDRESS` of the block's registers (default 0x40210000)")
	f.StringVar(&job.place.Memory, "memory", "", "the `DEVICE` with frame memory: /dev/udmabufN or /dev/mem (default: the UIO device's second map)")
	f.Uint32Var(&job.place.MemoryAddress, "memory-address", 0, "for /dev/mem, the `ADDRESS` of RAM that the kernel does not use")
	f.IntVar(&job.place.MemorySize, "memory-size", 0, "for /dev/mem, the `BYTES` of that RAM")
	f.BoolVar(&job.simulated, "sim", false, "use a simulated block")
	job.dump.add(cmd, "with --sim, write its bus to `OUT`")
	standardFlag(cmd, &job.signal.Standard, linesUsage)
	f.BoolVar(&job.signal.Upscale, "upscale", false, "send half-size pictures, which the block doubles")
	f.BoolVar(&job.signal.FallingEdge, "falling-edge", false, "change the data on the clock's falling edge")
	f.BoolVar(&job.signal.SwapFields, "swap-fields", false, "exchange NTSC's fields, if slanted edges look ragged")
	f.BoolVar(&job.poll, "poll", false, "do without the block's interrupt")
	f.IntVarP(&job.frames, "frames", "n", 0, "stop after this many `FRAMES` of the source")
	f.FuncP("time", "t", "stop this `DURATION` after the first frame", parseDuration(&job.duration))
	job.add(cmd)
	return cmd
}

func (j *playJob) play(ctx context.Context, sourceName string) (err error) {
	p := &player{app: j.app, ctx: ctx}
	if j.dump.path != "" {
		file, createErr := j.dump.create(j.app, sourceName)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		p.bus = file
	}
	if j.simulated {
		p.block, err = em1sim.New(em1sim.Options{Unpaced: true}).Open()
	} else {
		p.block, err = em1.Map(j.place)
	}
	if err != nil {
		return err
	}
	if p.out, err = em1.Open(ctx, p.block, &em1.Options{Logger: j.logger(), Poll: j.poll}); err != nil {
		return err
	}
	defer func() { err = joinNew(err, p.out.Close()) }()

	dev, err := j.streamFlags.open(ctx, j.app, sourceName)
	if err != nil {
		return err
	}
	defer func() { err = joinNew(err, dev.Close()) }()
	if p.Stream, err = dev.Start(ctx, j.config); err != nil {
		return err
	}
	p.signal = j.signal
	p.signal.Standard = cmp.Or(j.signal.Standard, standardFor(p.Mode().Height, p.Mode().Rate))
	if err := p.out.Start(ctx, p.signal); err != nil {
		return err
	}

	stopBar := j.showProgress(p, j.expected(p.Mode()))
	read, lost, err := j.copy(ctx, p, p)
	stopBar()
	if err == nil && p.queued {
		err = p.out.Wait(ctx)
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = nil // Ctrl-C
	}
	stats := p.out.Stats()
	summary := fmt.Sprintf("%s; %d shown at %d lines", tally(read, lost), stats.Pictures, p.signal.Standard)
	if stats.Underruns+stats.Stops+stats.Errors > 0 {
		summary += fmt.Sprintf("; %d underruns, %d transfer stops and %d transfer errors", stats.Underruns, stats.Stops, stats.Errors)
	}
	j.notef("%s", summary)
	if err == nil && read == 0 {
		return errors.New("no frame was delivered, so nothing was shown")
	}
	return err
}

// player is a stream, and the writer that shows its frames at their own pace.
type player struct {
	capture.Stream
	app    *app
	ctx    context.Context // of the command, for Write
	block  em1.Block
	out    *em1.Output
	signal em1.Config
	bus    io.Writer // for a simulated block's bus, or nil

	first  time.Time // of the first frame, by the source's clock
	begun  time.Time // when the block began to send it, by the block's clock
	place  float64   // the next frame of the output that has no picture yet
	queued bool      // a picture has yet to begin
}

// Next turns the screen blue while the source has no picture.
func (p *player) Next(ctx context.Context) (*capture.Frame, error) {
	f, err := p.Stream.Next(ctx)
	if capture.Temporary(err) {
		if err := p.out.SetScreen(ctx, em1.Blue); err != nil {
			return nil, err
		}
	}
	return f, err
}

// Write skips a frame that comes too soon after the last, and holds back one
// that is not due yet.
func (p *player) Write(f *capture.Frame) error {
	const slack = 0.75 // of a frame, so that jitter causes no skip
	if p.place == 0 {
		return p.begin(f)
	}
	rate := bt656Rates[p.signal.Standard].Float()
	due := f.Time.Sub(p.first).Seconds() * rate
	if due < p.place-slack {
		return nil
	}
	p.place = max(p.place, math.Ceil(due-slack))
	// A picture is queued during the frame before its own.
	for now := clock.Of(p.block).Now; now().Sub(p.begun).Seconds()*rate < p.place-1.5; {
		if err := p.out.Wait(p.ctx); err != nil {
			return err
		}
	}
	p.place, p.queued = p.place+1, true
	return p.out.Show(p.ctx, f)
}

func (p *player) begin(f *capture.Frame) error {
	if !p.signal.Upscale {
		p.app.warnOfFieldOrder(f, p.signal.Standard)
	}
	if err := p.out.Show(p.ctx, f); err != nil {
		return err
	}
	if err := p.out.Wait(p.ctx); err != nil {
		return err
	}
	p.first, p.begun, p.place = f.Time, clock.Of(p.block).Now(), 1
	if tapped, ok := p.block.(em1.TappedBlock); ok {
		tapped.SetOutput(p.bus)
	}
	return nil
}
