package iidcsim_test

import (
	"errors"
	"testing"
	"time"

	"github.com/fieldgrab/fieldgrab/iidc/firewire"
	"github.com/fieldgrab/fieldgrab/iidc/iidcsim"
	"github.com/fieldgrab/fieldgrab/internal/clock"
)

const (
	base = firewire.RegisterSpace + 0xf00000
	top  = 1 << 31
)

// host drives a 1394 camera by raw registers.
type host struct {
	*testing.T
	camera     *iidcsim.Camera
	node       firewire.Node
	allocation firewire.Allocation
	receiver   firewire.Receiver
	backlog    []firewire.Packet
}

func unpaced(t *testing.T, opts iidcsim.Options) *host {
	opts.Unpaced = true
	return open(t, iidcsim.New(opts))
}

func industrial(t *testing.T, quirks iidcsim.Quirks) *host {
	return unpaced(t, iidcsim.Options{Model: iidcsim.Industrial, Quirks: quirks})
}

func open(t *testing.T, camera *iidcsim.Camera) *host {
	t.Helper()
	h := &host{T: t, camera: camera}
	var err error
	h.node, err = camera.Open()
	h.check(err)
	return h
}

func (h *host) check(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *host) pause(d time.Duration) { h.check(clock.Of(h.node).Sleep(h.Context(), d)) }

func (h *host) retry(attempt func() error) error {
	for {
		if err := attempt(); !errors.Is(err, firewire.Busy) {
			return err
		}
		h.pause(time.Millisecond)
	}
}

func (h *host) try(address uint64) (value uint32, err error) {
	err = h.retry(func() error { value, err = h.node.ReadQuadlet(h.Context(), address); return err })
	return value, err
}

func (h *host) read(offset uint32) uint32 {
	h.Helper()
	value, err := h.try(base + uint64(offset))
	h.check(err)
	return value
}

// write takes pairs of an offset and a value.
func (h *host) write(pairs ...uint32) {
	h.Helper()
	for i := 0; i < len(pairs); i += 2 {
		h.check(h.retry(func() error { return h.node.WriteQuadlet(h.Context(), base+uint64(pairs[i]), pairs[i+1]) }))
	}
}

// expect takes pairs of an offset and what it must read as.
func (h *host) expect(pairs ...uint32) {
	h.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := h.read(pairs[i]); got != pairs[i+1] {
			h.Errorf("register %03Xh is %08X, want %08X", pairs[i], got, pairs[i+1])
		}
	}
}

func (h *host) mistakes(want int) {
	h.Helper()
	if got := h.camera.State().Mistakes; len(got) != want {
		h.Errorf("mistakes are %q, want %d", got, want)
	}
}

// listen sets a mode at S400 and starts a receiver.
func (h *host) listen(format, mode, rate uint32, packetSize int) {
	h.Helper()
	var err error
	h.allocation, err = h.node.Allocate(h.Context(), 0xfff8, firewire.Units(packetSize, firewire.S400))
	h.check(err)
	h.write(0x60c, uint32(h.allocation.Channel())<<28|2<<24, 0x608, format<<29, 0x604, mode<<29, 0x600, rate<<29)
	h.receiver, err = h.node.Receive(h.Context(), h.allocation.Channel(), packetSize)
	h.check(err)
}

func (h *host) start(format, mode, rate uint32, packetSize int) {
	h.Helper()
	h.listen(format, mode, rate, packetSize)
	h.write(0x614, top, 0x610, top)
}

// frame is what came from one sync bit to the next, or to a long silence.
type frame struct {
	data    []byte
	packets int
	start   time.Time
}

func (h *host) next() (f frame) {
	h.Helper()
	for silent := 0; silent < 25; silent++ {
		for ; len(h.backlog) > 0; h.backlog = h.backlog[1:] {
			p := h.backlog[0]
			if f.packets == 0 {
				f.start = p.Time
			} else if p.Sync == 1 {
				return f
			}
			f.data, f.packets, silent = append(f.data, p.Data...), f.packets+1, 0
		}
		var err error
		h.backlog, _, err = h.receiver.Read(h.Context())
		h.check(err)
	}
	return f
}

// count returns how many frames come before the camera falls silent.
func (h *host) count() (n int) {
	h.Helper()
	for n < 10 && h.next().packets > 0 {
		n++
	}
	return n
}

// period checks the time between the next two frames.
func (h *host) period(want time.Duration) {
	h.Helper()
	first := h.next()
	if got := h.next().start.Sub(first.start); (got - want).Abs() > firewire.CycleTime {
		h.Errorf("frames are %v apart, want %v", got, want)
	}
}
