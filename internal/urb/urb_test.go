package urb

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usb"
)

func TestErrorsSurviveAsStatuses(t *testing.T) {
	for _, err := range []error{usb.ErrStall, usb.ErrOverflow, usb.ErrTransfer, capture.ErrDisconnected, capture.ErrBandwidth, capture.ErrTimeout} {
		if s := StatusOf(fmt.Errorf("wrapped: %w", err)); !errors.Is(s.Err(), err) {
			t.Errorf("%q has status %d, which is %q", err, s, s.Err())
		}
	}
	if StatusOf(nil).Err() != nil || !StatusOf(context.Canceled).Cancelled() {
		t.Errorf("success has status %d, and a cancellation %d", StatusOf(nil), StatusOf(context.Canceled))
	}
	for s := Status(-200); s < 200; s++ {
		if (s.Err() == nil) != (s == 0) {
			t.Errorf("status %d is %v", s, s.Err())
		}
	}
}

func TestSetupIsAsOnTheBus(t *testing.T) {
	setup := usb.Setup{RequestType: 0xC2, Request: 0x33, Value: 0x0102, Index: 0x0304}
	want := [...]byte{0xC2, 0x33, 2, 1, 4, 3, 6, 5}
	if got := AppendSetup(nil, setup, 0x0506); !bytes.Equal(got, want[:]) || ParseSetup(want) != setup {
		t.Errorf("written as % x, read as %+v", got, ParseSetup(want))
	}
}

func FuzzSplitDescriptors(f *testing.F) {
	f.Add(slices.Concat(make([]byte, 18), []byte{9, 2, 10, 0, 1, 1, 0, 0, 0, 0}, []byte{9, 2, 0xFF, 0xFF, 1, 2, 0, 0, 0}))
	f.Add(make([]byte, 40))
	f.Fuzz(func(t *testing.T, all []byte) {
		ID(all)
		device, configurations := SplitDescriptors(all)
		joined := slices.Concat(device, bytes.Join(configurations, nil))
		if !bytes.HasPrefix(all, joined) || device != nil && len(all)-len(joined) >= ConfigurationSize {
			t.Errorf("% x is split into % x and % x", all, device, configurations)
		}
	})
}
