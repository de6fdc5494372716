package iidc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/iidc/internal/framer"
	"github.com/fieldgrab/fieldgrab/usb"
)

const (
	// The endpoint is drained in pieces that even the slowest mode fills within drainQuiet.
	drainSize  = 16 << 10
	drainQuiet = 100 * time.Millisecond
	drainLimit = 5 * time.Second

	// unpacedLook is how often a stream looks at the clock of a silent, unpaced simulator.
	unpacedLook = 30 * time.Millisecond
)

// bulk carries a stream on the bulk endpoint.
type bulk struct {
	*session
	link  *usbLink
	shape framer.Shape
	size  int // of a transfer
	pipe  usb.Pipe
}

func (c *bulk) open(ctx context.Context) error {
	c.shape = c.setting.shape()
	if c.link.dev.Info().Speed == usb.SuperSpeed {
		c.shape.PacketSize, c.shape.Packets = c.shape.Image, 1 // these send no padding
	}
	// One transfer for each frame, so that a single frame completes one even if nothing marks its end.
	unit := c.link.endpoint.MaxPacketSize
	c.size = divideUp(c.shape.PacketSize*c.shape.Packets, unit) * unit
	if err := c.drain(ctx); err != nil {
		return fmt.Errorf("empty the video endpoint: %w", err)
	}
	pipe, err := c.link.dev.Bulk(ctx, videoEndpoint, c.size)
	if err != nil {
		return fmt.Errorf("receive video: %w", err)
	}
	c.pipe = pipe
	return nil
}

// drain reads what is left of earlier frames, until the stopped camera falls silent.
func (c *bulk) drain(ctx context.Context) error {
	unit, now := c.link.endpoint.MaxPacketSize, c.device.port.clock.Now
	pipe, err := c.link.dev.Bulk(ctx, videoEndpoint, divideUp(drainSize, unit)*unit)
	if err != nil {
		return err
	}
	defer pipe.Close()

	reader := briefReader{limit: drainQuiet}
	if !c.device.port.clock.Paced() {
		reader.limit = time.Millisecond / 2 // its time runs far ahead of ours
	}
	defer reader.stop()
	for began, heard := now(), now(); now().Sub(heard) < drainQuiet; {
		switch packets, err := reader.read(ctx, pipe); {
		case err != nil:
			return err
		case !slices.ContainsFunc(packets, func(p usb.Packet) bool { return len(p.Data) > 0 }):
		case now().Sub(began) > drainLimit:
			return fmt.Errorf("%w: the camera is still sending %v after it was stopped; plug it in again", capture.ErrTimeout, drainLimit)
		default:
			heard = now()
		}
	}
	return nil
}

func (*bulk) lead() int { return framer.UnmarkedAfter + 1 }

func (c *bulk) close() (err error) {
	if c.pipe != nil {
		err, c.pipe = c.pipe.Close(), nil
	}
	return err
}

func (c *bulk) run(ctx context.Context) error {
	frames := framer.NewBulk(c.shape, &c.painter)
	size := c.shape.PacketSize * c.shape.Packets
	if c.link.marking == framer.Unmarked || c.link.markedSize == size {
		frames.Marking = c.link.marking
	}
	defer func() { c.link.marking, c.link.markedSize = frames.Marking, size }()
	reader := briefReader{limit: unpacedLook}
	if c.device.port.clock.Paced() {
		reader.limit = time.Hour
	}
	defer reader.stop()
	for {
		transfers, err := reader.read(ctx, c.pipe)
		if err != nil {
			return err
		}
		frames.Wary = c.freeRunning()
		for i := range transfers {
			if t := &transfers[i]; !frames.Feed(t, len(t.Data) < c.size) {
				if err := c.device.turn.take(ctx, func() error { return c.realign(ctx) }); err != nil {
					return fmt.Errorf("find the start of a frame: %w", err)
				}
				frames.Restart()
				break
			}
		}
		c.painter.Tick(ctx, c.device.port.clock.Now())
	}
}

// realign restarts the camera, which then begins with the start of a frame.
func (c *bulk) realign(ctx context.Context) error {
	c.device.port.log.Debug("iidc: restarting the camera to find the start of a frame")
	if err := errors.Join(c.halt(ctx), c.close()); err != nil {
		return err
	}
	if err := c.open(ctx); err != nil {
		return err
	}
	return c.enable(ctx)
}

// briefReader reads a pipe for no longer than a limit. It allocates only after a silence.
type briefReader struct {
	limit  time.Duration
	ctx    context.Context
	cancel context.CancelFunc
	timer  *time.Timer
}

// read returns no packets if none came in time. Each call has the same context.
func (r *briefReader) read(ctx context.Context, pipe usb.Pipe) ([]usb.Packet, error) {
	if r.ctx == nil || r.ctx.Err() != nil {
		r.ctx, r.cancel = context.WithCancel(ctx)
		r.timer = time.AfterFunc(r.limit, r.cancel)
	}
	r.timer.Reset(r.limit)
	packets, err := pipe.Read(r.ctx)
	if r.timer.Stop(); errors.Is(err, context.Canceled) {
		return nil, ctx.Err()
	}
	return packets, err
}

func (r *briefReader) stop() {
	if r.cancel != nil {
		r.cancel()
	}
}
