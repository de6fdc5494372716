package ucfg

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/ucfg/internal/link"
)

// pollInterval is the pause between two looks at the trigger latch.
const pollInterval = 20 * time.Millisecond

// Grab takes one field from the selected input and fetches a view of it. Like
// the other methods that return a Picture, it fails with [capture.ErrBusy]
// during a stream.
func (d *Device) Grab(ctx context.Context, field Field, v View) (*Picture, error) {
	if err := field.check(); err != nil {
		return nil, err
	}
	return d.still(ctx, v, func(*Picture) error {
		return d.exchange(ctx, func(*board) error {
			if err := d.beforeGrab(ctx); err != nil {
				return err
			}
			return d.grab(ctx, field)
		})
	})
}

// Download fetches a view of the field that is in the board's buffer already.
// So a thumbnail can come first, and then the part that matters at full size.
// The picture's Time is that of the download.
func (d *Device) Download(ctx context.Context, v View) (*Picture, error) {
	return d.still(ctx, v, func(*Picture) error { return nil })
}

// still switches the triggers off, calls fill to see to the buffer, and fetches
// a picture from it.
func (d *Device) still(ctx context.Context, v View, fill func(*Picture) error) (*Picture, error) {
	if _, err := v.request(PAL); err != nil {
		return nil, err
	}
	if err := d.slot.Idle(); err != nil {
		return nil, named(err)
	}
	p := &Picture{Frame: new(capture.Frame)}
	err := d.undisturbed(ctx, func() error {
		if err := fill(p); err != nil {
			return err
		}
		dl, err := d.newDownload(v) // only now is the standard sure
		if err != nil {
			return err
		}
		return dl.still(ctx, p)
	})
	if err != nil {
		return nil, named(err)
	}
	return p, nil
}

func (dl *download) still(ctx context.Context, p *Picture) error {
	d, at := dl.d, dl.d.clock.Now()
	dl.keepRuns = true
	if err := dl.fetchSurely(ctx); err != nil {
		return err
	}
	p.Sequence, p.Runs = 1, dl.runs
	err := d.exchange(ctx, func(b *board) error {
		dl.describe(p.Frame, b.field, at)
		if p.Trigger == 0 {
			return nil
		}
		return b.clearLatch(ctx) // not before, so that a failed download can be tried again
	})
	if dl.plan.Ratio == 1 || dl.table != nil {
		p.Image = dl.image(nil, dl.plan.Size().Y)
		dl.extract(p.Image, p.Field)
	}
	return err
}

// fetchSurely is fetch with one more command, to show that the last chunk had
// no bytes too many.
func (dl *download) fetchSurely(ctx context.Context) error {
	for range maxRefusals {
		if err := dl.fetch(ctx); err != nil {
			return err
		}
		err := dl.d.exchange(ctx, func(b *board) error { return b.do(ctx, link.Cmd("PING")) })
		if err != nil || !dl.suspect() {
			return err
		}
	}
	return errDamaged
}

// undisturbed runs f with the board's buffer to itself and the triggers off,
// and switches them back on however f ends. They go off before any grab, and not
// after it as in the manual's Figure 10, which leaves them a gap.
func (d *Device) undisturbed(ctx context.Context, f func() error) (err error) {
	if err := d.fifo.lock(ctx); err != nil {
		return err
	}
	defer d.fifo.unlock()
	defer func() {
		if rearmErr := d.rearm(); err == nil {
			err = rearmErr
		}
	}()
	err = d.exchange(ctx, func(b *board) error {
		d.unarmed = true
		return b.enableTriggers(ctx, false)
	})
	if err != nil {
		return err
	}
	return f()
}

// rearm undoes the switching off of the triggers for a download. It has to work
// after a cancel and during Close, so it heeds neither; the link bounds it.
func (d *Device) rearm() error {
	d.line.wait()
	defer d.line.unlock()
	if !d.unarmed {
		return nil
	}
	if err := d.board.enableTriggers(context.Background(), !d.board.triggersOff); err != nil {
		return fmt.Errorf("switch the triggers back on: %w", err)
	}
	d.unarmed = false
	return nil
}

// beforeGrab undoes what a trigger has done. Its picture is about to be
// overwritten, so the latch must not go on promising it. And it has selected
// its own input. It needs the line lock.
func (d *Device) beforeGrab(ctx context.Context) error {
	b := &d.board
	trigger, err := b.latch(ctx)
	if err != nil {
		return err
	}
	if trigger != 0 {
		b.overwritten()
		d.strayed = true
		if err := b.clearLatch(ctx); err != nil {
			return err
		}
	}
	if d.strayed && d.wantInput != 0 {
		return d.chooseInput(ctx, d.wantInput)
	}
	return nil
}

// Fire does in software what trigger input 1 to 4 does: the board selects
// that input and grabs a field, which [Device.WaitTrigger] then returns.
//
// It fails if the latch shows that the board ignored it. A one-shot board whose
// latch holds the same trigger already ignores it without a sign.
func (d *Device) Fire(ctx context.Context, trigger int) error {
	if err := d.Advanced().Trigger(ctx, trigger); err != nil {
		return err
	}
	// The reply may come before the grab has set the latch.
	for waited := time.Duration(0); ; waited += pollInterval {
		latched, err := d.Advanced().Latch(ctx)
		switch {
		case err != nil || latched == trigger:
			return err
		case waited < grabTime:
		case latched != 0:
			return fmt.Errorf("ucfg: trigger %d was ignored: %w with the picture of trigger %d; fetch that, or clear the latch",
				trigger, capture.ErrBusy, latched)
		default:
			return fmt.Errorf("ucfg: %w: trigger %d was ignored; it is disabled in the board's configuration, or all triggers are off",
				capture.ErrUnsupported, trigger)
		}
		if err := d.clock.Sleep(ctx, pollInterval); err != nil {
			return named(err)
		}
	}
}

var errUnlatched = errors.New("the latch has been cleared")

// WaitTrigger switches the triggers on, waits for one until the context ends,
// and fetches a view of the field that it took. A trigger that is in the latch
// already counts. The latch is cleared afterwards, which arms a one-shot board
// again. Triggers that come during the download are lost.
func (d *Device) WaitTrigger(ctx context.Context, v View) (*Picture, error) {
	if _, err := v.request(PAL); err != nil {
		return nil, err
	}
	if err := d.slot.Idle(); err != nil {
		return nil, named(err)
	}
	// Finding the kind of the inputs switches them, so it comes before any waiting.
	if err := d.findInputs(ctx, capture.Input); err != nil {
		return nil, named(err)
	}
	if err := d.Advanced().EnableTriggers(ctx, true); err != nil {
		return nil, err
	}
	for {
		if trigger, err := d.Advanced().Latch(ctx); err != nil {
			return nil, err
		} else if trigger != 0 {
			p, err := d.still(ctx, v, func(p *Picture) error { return d.triggered(ctx, p) })
			if !errors.Is(err, errUnlatched) {
				return p, err
			}
		}
		if err := d.clock.Sleep(ctx, pollInterval); err != nil {
			return nil, named(err)
		}
	}
}

// triggered finds out which trigger filled the buffer, now that no other can.
func (d *Device) triggered(ctx context.Context, p *Picture) error {
	if err := d.clock.Sleep(ctx, grabTime); err != nil { // its grab may be under way
		return err
	}
	return d.exchange(ctx, func(b *board) (err error) {
		if p.Trigger, err = b.latch(ctx); err != nil {
			return err
		} else if p.Trigger == 0 {
			return errUnlatched
		}
		b.overwritten()
		d.strayed = true
		inputs, err := d.countInputs(ctx)
		if err != nil {
			return err
		}
		p.Input = (p.Trigger-1)%inputs + 1
		if err = d.checkTriggerSignal(ctx, p.Input); errors.Is(err, capture.ErrNoSignal) {
			return errors.Join(fmt.Errorf("trigger %d: %w", p.Trigger, err), b.clearLatch(ctx))
		}
		return err
	})
}

// checkTriggerSignal looks for a sign that a trigger's grab failed, of which the
// board says nothing: its buffer would then hold an older picture.
func (d *Device) checkTriggerSignal(ctx context.Context, input int) error {
	selected, err := d.board.input(ctx)
	if err != nil {
		return err
	}
	var signal Standard
	if selected == input && d.decoder != nil {
		if signal, err = d.signal(ctx); err != nil || d.confirmed && signal == d.known().standard {
			return err
		}
	}
	switch signals, err := d.testInputs(ctx); {
	case err != nil:
		return err
	case input <= len(signals) && signals[input-1]:
		if signal != "" && d.opts.Standard == "" {
			d.confirmed = true
			d.learn(func(f *facts) { f.standard, f.sure = signal, true })
		}
		return nil
	case signal != "":
		return wrongStandard(input, signal)
	}
	return noSignal(input)
}
