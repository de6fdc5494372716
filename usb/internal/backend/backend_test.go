package backend

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usb"
)

func TestStampsNeverRunBackwards(t *testing.T) {
	epoch, s := time.Now(), Stamper{Interval: time.Millisecond}
	var got []time.Duration
	for _, arrival := range []time.Duration{4000, 20000, 20400, 20000} { // on time, after a gap, in a burst, and early
		packets := make([]usb.Packet, 2)
		s.Stamp(packets, epoch.Add(arrival*time.Microsecond))
		for _, p := range packets {
			got = append(got, p.Time.Sub(epoch)/time.Microsecond)
		}
	}
	if want := []time.Duration{3000, 4000, 19000, 20000, 20200, 20400, 20400, 20400}; !slices.Equal(got, want) {
		t.Errorf("times in µs: %d, want %d", got, want)
	}
}

func TestBulkDepth(t *testing.T) {
	e := usb.Endpoint{MaxPacketSize: 512}
	for size, want := range map[int]int{512: 16, 1 << 20: 6, 5 << 20: 2, 0: 0, 513: 0, 1 << 30: 0} {
		if got, err := BulkDepth(e, size); got != want || errors.Is(err, capture.ErrInvalid) != (want == 0) {
			t.Errorf("transfers of %d bytes: %d queued, %v; want %d", size, got, err, want)
		}
	}
}
