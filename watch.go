package fieldgrab

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/clock"
)

// Event is a device arriving or leaving.
type Event struct {
	Device capture.Info `json:"device"`
	// Attached is true if the device arrived, and false if it left.
	Attached bool `json:"attached"`
}

const watchEvery = 500 * time.Millisecond

// Watch reports the devices that [List] finds now, and then each that arrives
// or leaves, until the context ends. It looks twice a second. An error from
// List is yielded once, with a zero Event, and the watch goes on.
func Watch(ctx context.Context) iter.Seq2[Event, error] { return watch(ctx, List) }

func watch(ctx context.Context, list func(context.Context) ([]capture.Info, error)) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		// report yields the devices that are in one list and not in the other.
		report := func(in, notIn []capture.Info, attached bool) bool {
			for _, a := range in {
				same := func(b capture.Info) bool { return a.Source == b.Source && a.Name == b.Name }
				if !slices.ContainsFunc(notIn, same) && !yield(Event{a, attached}, nil) {
					return false
				}
			}
			return true
		}
		var before []capture.Info
		failing := false
		for {
			now, err := list(ctx)
			if ctx.Err() != nil || err != nil && !failing && !yield(Event{}, err) {
				return
			}
			if !report(before, now, false) || !report(now, before, true) {
				return
			}
			before, failing = now, err != nil
			if (clock.Real{}).Sleep(ctx, watchEvery) != nil {
				return
			}
		}
	}
}
