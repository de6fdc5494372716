package usbvision

import (
	"context"
	"errors"
	"image"
	"time"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usbvision/internal/bridge"
	"github.com/fieldgrab/fieldgrab/usbvision/internal/framer"
)

// upkeep is what a session knows of the chip's state and needs.
//
// Its register writes are made between two batches of packets, while the
// transport's queued transfers go on receiving. Each is worked out afresh from
// what the chip holds and should hold, so one that fails is simply made again.
type upkeep struct {
	header    framer.Header // the latest
	lastFrame time.Time     // when that came, or the power was last checked
	resumed   bool
	overflows int
	failures  int       // rounds in a row
	loaded    time.Time // when the video path was programmed
	reload    bool      // the video path must be programmed again

	rate    rateControl
	level   int  // in the chip
	forcing bool // FORCE_INTRA in the chip

	nextPoll  time.Time
	doubts    int // polls in a row that found no signal
	wasFlat   bool
	announced bool
}

const (
	pollInterval  = 250 * time.Millisecond
	retryInterval = 60 * time.Millisecond // while the signal is in doubt or gone
	// A worn tape loses sync for a moment now and then, and its picture is still wanted.
	maxDoubts    = 3
	maxFailures  = 5
	maxOverflows = 3
	quietTime    = time.Second
)

// maintain does one round of upkeep. It gives up only on a device that is gone
// or keeps failing.
func (s *session) maintain() error {
	s.d.mu.Lock()
	defer s.d.mu.Unlock()
	s.d.last = s.header
	var err error
	for _, step := range [...]func(*session, context.Context) error{
		(*session).watchPower, (*session).watchSignal, (*session).followWindow, (*session).steer,
	} {
		if err = step(s, s.ctx); err != nil {
			break
		}
	}
	if err == nil {
		s.failures = 0
		return nil
	}
	if s.failures++; s.failures == maxFailures || s.ctx.Err() != nil || errors.Is(err, capture.ErrDisconnected) {
		return err
	}
	s.d.log.WarnContext(s.ctx, "a request failed during the stream, and will be repeated", "error", err)
	return nil
}

// watchPower notices that the computer has slept, which switches the video off.
func (s *session) watchPower(ctx context.Context) error {
	if !s.resumed && s.failures == 0 && s.now.Sub(s.lastFrame) < quietTime {
		return nil
	}
	s.resumed, s.lastFrame = false, s.now
	revived, err := s.d.revive(ctx)
	if revived && err == nil && s.d.board.Decoder == MicroCam {
		_, err = s.d.prepareSource(ctx)
		s.d.erased = err != nil
	}
	s.reload = s.reload || revived
	return err
}

// watchSignal polls the decoder, which sends a blank picture when it has no signal.
func (s *session) watchSignal(ctx context.Context) error {
	d := s.d
	if s.disturbed {
		s.disturbed, s.reload, s.nextPoll = false, true, time.Time{}
	}
	if d.decoder == nil || s.now.Before(s.nextPoll) || s.now.Sub(d.switched) < staleTime {
		return nil
	}
	return s.poll(ctx, maxDoubts)
}

func (s *session) poll(ctx context.Context, doubts int) error {
	d := s.d
	seen, err := d.sense(ctx)
	if err != nil {
		return err
	}
	if d.usable(seen) {
		// After a gap, the chip's buffer is full of blank pictures.
		s.reload = s.reload || s.problem != nil
		s.problem, s.doubts, s.nextPoll = nil, 0, s.now.Add(pollInterval)
		return nil
	}
	s.nextPoll = s.now.Add(retryInterval)
	if s.doubts = min(s.doubts+1, maxDoubts); s.doubts >= doubts {
		s.problem = wrap(d.signalError(seen))
	}
	return nil
}

// vouchFor reports whether a picture is the source's. When the pictures turn
// flat the decoder is asked at once, so that not even one blank frame gets out.
func (s *session) vouchFor(img *image.YCbCr) bool {
	wasFlat := s.wasFlat
	if s.wasFlat = flat(img); !s.wasFlat || wasFlat || s.d.decoder == nil {
		return true
	}
	s.d.mu.Lock()
	defer s.d.mu.Unlock()
	switch {
	case s.d.clock.Now().Sub(s.d.switched) < staleTime: // too soon to ask
	case s.poll(s.ctx, 1) != nil:
		s.nextPoll = time.Time{} // the next round meets the error too
	case s.problem == nil:
		return true
	}
	s.wasFlat = false
	return false
}

// followWindow keeps the video path in step with the standard, crop and zoom.
func (s *session) followWindow(ctx context.Context) error {
	d := s.d
	if g, _ := d.fit(s.request.Shape); !s.reload && g.wire == s.geometry.wire {
		if g == s.geometry {
			return nil
		}
		err := d.writeWindow(ctx, g.window)
		if err == nil {
			s.geometry = g
		}
		return err
	}
	s.reload = true
	if err := d.blank(ctx, d.board.Bus.input2()); err != nil {
		return err
	}
	if err := s.load(ctx); err != nil {
		return err
	}
	s.reload, s.staleUntil = false, s.loaded
	return nil
}

// load programs the video path, and lets frames in.
func (s *session) load(ctx context.Context) error {
	d := s.d
	g, _ := d.fit(s.request.Shape)
	p := d.pipeline(g, s.request.step)
	if err := d.program(ctx, p); err != nil {
		return err
	}
	s.geometry, s.level, s.forcing = g, p.level, g.wire.Format == framer.Compressed
	s.rate.excess, s.wasFlat = 0, false
	s.loaded = d.clock.Now()
	s.lastFrame = s.loaded
	s.framer.Reset(g.wire)
	return d.bridge.Write(ctx, bridge.Input2, p.input2)
}

// budget returns the bytes that the bus carries in the time of one frame.
func (s *session) budget() int {
	rate := s.d.sourceRate().Mul(s.request.step, rateSteps)
	return int(1000 * float64(s.d.capacity(s.packetSize)) / rate.Float())
}

// steer sets the packet size, the compression level and the demand for an intra frame.
func (s *session) steer(ctx context.Context) error {
	d := s.d
	if s.overflows >= maxOverflows && d.forcedAlternate == 0 {
		if err := d.rein(ctx, s.packetSize); err != nil {
			return err
		}
	}
	s.rate.budget = s.budget()
	if s.request.Format != framer.Compressed {
		return nil
	}
	if force := s.framer.NeedsIntra(); force != s.forcing {
		if err := d.bridge.Write(ctx, bridge.ForceIntra, bit(force, 1)); err != nil {
			return err
		}
		s.forcing = force
	}
	if d.autoQuality == 1 {
		d.quality = s.rate.steer(d.quality)
	} else {
		s.rate.excess = 0
	}
	level := maxLevel - d.quality
	if level == s.level {
		return nil
	}
	regs := thresholds(d.board.Chip, level)
	if err := d.bridge.Write(ctx, bridge.Thresholds, regs[:]...); err != nil {
		return err
	}
	s.level = level
	return nil
}
