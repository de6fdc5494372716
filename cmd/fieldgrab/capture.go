package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/fieldgrab/fieldgrab"
	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/output"
	"github.com/fieldgrab/fieldgrab/internal/source"
)

// defaultWait is how long a capture that has begun sits out a lost signal.
const defaultWait = 30 * time.Second

// captureJob is one run of the capture command.
type captureJob struct {
	*app
	streamFlags
	out, record string
	overwrite   bool
	frames      int
	duration    time.Duration
	wait        time.Duration
}

func (a *app) captureCommand() *cobra.Command {
	job := &captureJob{app: a}
	cmd := &cobra.Command{
		Use:   "capture SOURCE -o OUT",
		Short: "Save video or stills from a source",
		Long: "Save video or stills from a source, until it ends, a limit is reached, or Ctrl-C.\n\n" + sourceHelp + `

OUT is one of:
  x.y4m, or - for a pipe   video for ffmpeg and mpv; a live source plays in real time
  x.yuv                    exactly the frames delivered, planar, with no header
  x.png, x.jpg             one still
  x%04d.png                numbered stills
  /dev/videoN              a v4l2loopback device, for OBS and browsers`,
		Example: `  fieldgrab capture sim:ov511 -t 2s -o demo.y4m
  fieldgrab capture ov511 --size 640x480 --set brightness=160 -o still.png
  fieldgrab capture usbvision -o - | ffmpeg -i - tape.mkv`,
		Args: needs("SOURCE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			target, err := job.check(cmd, args[0])
			if err != nil {
				return err
			}
			return job.run(cmd.Context(), args[0], target)
		},
	}
	f := cmd.Flags()
	f.StringVarP(&job.out, "output", "o", "", "write to `OUT`")
	f.BoolVarP(&job.overwrite, "yes", "y", false, "replace files that exist")
	f.IntVarP(&job.frames, "frames", "n", 0, "stop after this many `FRAMES`")
	f.FuncP("time", "t", "stop this `DURATION` after the first frame, such as 90s or 2h", parseDuration(&job.duration))
	f.Func("wait", "wait this `DURATION` for a missing signal or trigger (default: 30s, once there has been a frame)", parseDuration(&job.wait))
	f.StringVar(&job.record, "record", "", "also record the USB traffic, pictures included, to `FILE.pcapng`")
	job.add(cmd)
	return cmd
}

// parseDuration reads Go's durations, and a bare number as seconds.
func parseDuration(d *time.Duration) func(string) error {
	return func(text string) (err error) {
		if _, err := strconv.ParseFloat(text, 64); err == nil {
			text += "s"
		}
		if *d, err = time.ParseDuration(text); err != nil || *d <= 0 {
			return errors.New("a duration looks like 10s, 1.5m or 2h30m")
		}
		return nil
	}
}

// check finds every mistake that it can before the device is touched.
func (j *captureJob) check(cmd *cobra.Command, sourceName string) (*output.Target, error) {
	switch {
	case j.out == "":
		return nil, usagef("-o OUT is missing")
	case cmd.Flags().Changed("frames") && j.frames <= 0:
		return nil, usagef("-n takes 1 or more, not %d", j.frames)
	case j.out == "-" && isTerminal(j.stdout):
		return nil, usagef("-o - writes video, so pipe it to a program, as in: | mpv -")
	case j.record == j.out:
		return nil, usagef("-o and --record name the same file")
	case isSourceFile(sourceName, j.out) || isSourceFile(sourceName, j.record):
		return nil, usagef("that would overwrite the source")
	}
	target, err := output.Parse(j.out, j.overwrite, j.stdout)
	if err != nil {
		return nil, err
	}
	if target.Single() {
		if j.frames > 1 {
			return nil, usagef("%s holds one picture; for %d, put %%04d in its name", j.out, j.frames)
		}
		if j.duration > 0 {
			j.notef("warning: %s holds one picture, so -t does nothing; for more, put %%04d in its name", j.out)
		}
		j.frames = 1
	}
	if target.Progressive() && !cmd.Flags().Changed("deinterlace") {
		j.config.Deinterlace = capture.Adaptive
	}
	if j.record != "" {
		return target, output.CheckFile(j.record, j.overwrite)
	}
	return target, nil
}

// isSourceFile reports whether path is the file that a source name reads.
func isSourceFile(sourceName, path string) bool {
	out, err := os.Stat(path)
	if err != nil || !out.Mode().IsRegular() {
		return false
	}
	head, _ := source.Split(sourceName)
	_, arg, _ := strings.Cut(head, ":")
	for _, name := range []string{head, arg} {
		if in, err := os.Stat(name); err == nil && os.SameFile(in, out) {
			return true
		}
	}
	return false
}

func (j *captureJob) run(ctx context.Context, sourceName string, target *output.Target) (err error) {
	var opts []fieldgrab.Option
	if j.record != "" {
		recording := output.NewFile(j.record, j.overwrite)
		defer func() { err = errors.Join(err, recording.Close()) }()
		opts = append(opts, fieldgrab.WithRecording(recording))
	}
	dev, err := j.streamFlags.open(ctx, j.app, sourceName, opts...)
	if err != nil {
		return err
	}
	defer func() { err = joinNew(err, dev.Close()) }()
	stream, err := dev.Start(ctx, j.config)
	if err != nil {
		return err
	}

	writer := target.Writer(stream.Mode(), dev.Info().Live)
	stopBar := j.showProgress(stream, j.expected(stream.Mode()))
	written, lost, err := j.copy(ctx, stream, writer)
	stopBar()
	err = joinNew(joinNew(err, stream.Close()), writer.Close())

	summary := tally(written, lost)
	if v, ok := writer.(*output.Video); ok && v.Repeated+v.Skipped > 0 {
		summary += fmt.Sprintf("; %d repeated and %d skipped to keep real time", v.Repeated, v.Skipped)
	}
	j.notef("%s", summary)
	if err == nil && written == 0 {
		return errors.New("no frame was delivered, so nothing was written")
	}
	if errors.Is(err, capture.ErrDisconnected) && dev.Info().Live && !j.reconnect {
		return fmt.Errorf("%w; --reconnect waits for it to come back", err)
	}
	return err
}

// tally words the closing count, as in "40 frames delivered, 1 lost (1 truncated)".
func tally(delivered int, lost capture.Losses) string {
	total, causes, _ := strings.Cut(lost.String(), " ")
	return strings.TrimSpace(fmt.Sprintf("%s delivered, %s lost %s", plural(delivered, "frame"), total, causes))
}

// joinNew joins two errors, unless the first already tells of the second.
func joinNew(first, second error) error {
	if first != nil && second != nil && strings.Contains(first.Error(), second.Error()) {
		return first
	}
	return errors.Join(first, second)
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return strconv.Itoa(n) + " " + noun + "s"
}

// expected returns how many frames the limits allow, or 0 if there are none.
func (j *captureJob) expected(mode capture.Mode) int {
	inTime := int(j.duration.Seconds()*mode.Rate.Float() + 0.5)
	if j.frames > 0 && (j.duration == 0 || j.frames < inTime) {
		return j.frames
	}
	return inTime
}

// copy writes frames until a limit, the end of the source or Ctrl-C, none of
// which is an error.
func (j *captureJob) copy(ctx context.Context, stream capture.Stream, w output.Writer) (written int, lost capture.Losses, err error) {
	defer func() { lost = stream.Stats().Lost }()
	period := time.Duration(float64(time.Second) / stream.Mode().Rate.Float())
	// A frame belongs to the capture if its middle is within the duration.
	late := func(at time.Duration) bool { return j.duration > 0 && at+period/2 > j.duration }

	var first time.Time
	var at time.Duration // of the last frame, after the first
	seen := time.Now()   // when the last frame came
	var complaint string // what has been said since then
	for j.frames == 0 || written < j.frames {
		f, err := stream.Next(ctx)
		switch {
		case err == nil:
		case ctx.Err() != nil || errors.Is(err, io.EOF) && !errors.Is(err, capture.ErrDisconnected):
			return written, lost, nil
		case !capture.Temporary(err) || !j.patient(written > 0, time.Since(seen)):
			return written, lost, err
		case written > 0 && late(at+time.Since(seen)):
			j.notef("warning: the time ran out with no picture: %v", err)
			return written, lost, nil
		default:
			if complaint != err.Error() {
				complaint = err.Error()
				j.notef("warning: %v; still waiting", err)
			}
			continue
		}

		if written == 0 {
			first = f.Time
		}
		at, seen, complaint = f.Time.Sub(first), time.Now(), ""
		if written > 0 && late(at) {
			f.Release()
			break
		}
		err = w.Write(f)
		f.Release()
		if err != nil {
			return written, lost, err
		}
		if written++; late(at + period) {
			break
		}
	}
	return written, lost, nil
}

// patient reports whether to go on waiting for a picture.
func (j *captureJob) patient(begun bool, waited time.Duration) bool {
	if j.wait > 0 {
		return waited < j.wait
	}
	return begun && (j.reconnect || waited < defaultWait)
}
