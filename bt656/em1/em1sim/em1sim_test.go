package em1sim

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/fault"
)

// plane is the room for one plane of a buffer.
const plane = 1024 * 576

// host drives a block by raw register access.
type host struct {
	*testing.T
	chip *Chip
	*Block
	mem  []byte
	base uint32
	bus  bytes.Buffer
}

// start returns a block with buffers A and B, waiting at the start of its first frame.
func start(t *testing.T, opts Options, control, out uint32) *host {
	opts.Unpaced = true
	h := &host{T: t, chip: New(opts)}
	var err error
	h.Block, err = h.chip.Open()
	h.must(err)
	h.mem, h.base = h.Memory()
	h.SetOutput(&h.bus)
	h.set(0x00, control, 0x0C, h.base, 0x18, h.base+plane, 0x10, h.base+2*plane, 0x1C, h.base+3*plane, 0x24, 1024, 0x68, 1, 0x04, out)
	h.frame()
	return h
}

func (h *host) must(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

// set writes pairs of an offset and a value.
func (h *host) set(pairs ...uint32) {
	h.Helper()
	for ; len(pairs) > 0; pairs = pairs[2:] {
		h.must(h.WriteRegister(pairs[0], pairs[1]))
	}
}

func (h *host) expect(what string, offset, want uint32) {
	h.Helper()
	if got, err := h.ReadRegister(offset); got != want || err != nil {
		h.Errorf("%s: register %#02x = %#x, %v; want %#x", what, offset, got, err, want)
	}
}

func (h *host) sleep(d time.Duration) { h.must(h.Clock().Sleep(h.Context(), d)) }

// frame waits for the frame interrupt, and returns the lines sent since the last, from index 1.
func (h *host) frame() [][]byte {
	h.Helper()
	_, err := h.WaitInterrupt(h.Context(), 100*time.Millisecond)
	h.must(err)
	h.set(0x70, 1)
	lines, size := [][]byte{nil}, 1716+12*int(h.chip.Register(0)>>2&1)
	for h.bus.Len() > 0 {
		lines = append(lines, bytes.Clone(h.bus.Next(size)))
	}
	return lines
}

func active(line []byte) []byte { return line[len(line)-1440:] }

func TestTimingCodes(t *testing.T) {
	type rows []struct {
		last     int
		sav, eav byte
	}
	for control, table := range map[uint32]rows{
		// Table 4-2, as printed.
		0: {
			{3, 0b11101100, 0b11110001}, {20, 0b10101011, 0b10110110}, {263, 0b10000000, 0b10011101},
			{265, 0b10101011, 0b10110110}, {282, 0b11101100, 0b11110001}, {525, 0b11000111, 0b11011010},
		},
		// Table 4-3, without its doubled column, and with B6h for the invalid 9Eh of lines 311 and 312.
		4: {{22, 0xAB, 0xB6}, {310, 0x80, 0x9D}, {312, 0xAB, 0xB6}, {335, 0xEC, 0xF1}, {623, 0xC7, 0xDA}, {625, 0xEC, 0xF1}},
	} {
		h := start(t, Options{}, control, 1)
		began := h.Clock().Now()
		lines, n := h.frame(), 1
		if got, want := h.Clock().Now().Sub(began), map[uint32]time.Duration{0: 33_366_666, 4: 40_000_000}[control]; got != want || len(lines)-1 != table[5].last {
			t.Fatalf("%d lines in %v, want %d in %v", len(lines)-1, got, table[5].last, want)
		}
		for _, row := range table {
			for ; n <= row.last; n++ {
				want := bytes.Repeat([]byte{0x80, 0x10}, len(lines[n])/2)
				copy(want, []byte{0xFF, 0, 0, row.eav})
				copy(want[len(want)-1444:], []byte{0xFF, 0, 0, row.sav})
				if !bytes.Equal(lines[n], want) {
					t.Fatalf("control %d: line %d is not black between codes %#02x and %#02x", control, n, row.eav, row.sav)
				}
			}
		}
	}
}

func TestPixels(t *testing.T) {
	for _, tt := range []struct {
		name         string
		opts         Options
		control, out uint32
		row, line    int
		want         []byte
	}{
		{"NTSC top row", Options{}, 0, 3, 0, 283, []byte{50, 20, 60, 30, 16, 16, 240, 235}},
		{"NTSC last row", Options{}, 0, 3, 485, 263, []byte{50, 20, 60, 30}},
		{"NTSC, other field on top", Options{FirstFieldOnTop: true}, 0, 3, 0, 21, []byte{50, 20, 60, 30}},
		{"PAL top row", Options{FirstFieldOnTop: true}, 4, 3, 0, 23, []byte{50, 20, 60, 30}},
		{"PAL last row", Options{}, 4, 3, 575, 623, []byte{50, 20, 60, 30}},
		{"big-endian", Options{}, 5, 3, 0, 23, []byte{60, 30, 50, 20}},
		{"upscaled", Options{}, 12, 3, 287, 310, []byte{50, 20, 60, 20, 50, 30, 60, 30}},
		{"zero out of range", Options{ZeroOutOfRange: true}, 4, 3, 0, 23, []byte{50, 20, 60, 30, 0, 0, 0, 0}},
		{"blue", Options{}, 4, 2, 0, 23, []byte{240, 41, 110, 41}},
	} {
		h := start(t, tt.opts, tt.control, tt.out)
		copy(h.mem[1024*tt.row:], []byte{20, 30, 1, 255})
		copy(h.mem[plane+1024*tt.row:], []byte{50, 60, 1, 255})
		if got := active(h.frame()[tt.line]); !bytes.HasPrefix(got, tt.want) {
			t.Errorf("%s: line %d starts %v, want %v", tt.name, tt.line, got[:8], tt.want)
		}
	}
}

func TestFlipWaitsAndDrawingTears(t *testing.T) {
	h := start(t, Options{}, 4, 3)
	copy(h.mem[2*plane:], bytes.Repeat([]byte{200}, plane))
	h.sleep(10 * time.Millisecond)
	h.set(0x28, 2)
	h.expect("flip asked for", 0x28, 0b0110)
	copy(h.mem, bytes.Repeat([]byte{100}, plane))
	lines := h.frame()
	h.expect("flip done", 0x28, 0b1010)
	if top, bottom, next := active(lines[23])[1], active(lines[310])[1], active(h.frame()[23])[1]; top != 16 || bottom != 100 || next != 200 {
		t.Errorf("luma %d at the top, %d at the bottom and %d in the next frame; want 16, 100 and 200", top, bottom, next)
	}
}

func TestStopEndsTheFrame(t *testing.T) {
	h := start(t, Options{}, 4, 3)
	h.set(0x04, 0)
	h.chip.SetSignal(false)
	h.sleep(time.Second)
	h.expect("with no clock", 0x08, 3)
	h.chip.SetSignal(true)
	if n := len(h.frame()) - 1; n != 625 || h.chip.Frames() != 1 {
		t.Errorf("%d lines of %d frames, want 625 of 1", n, h.chip.Frames())
	}
	h.expect("stopped", 0x08, 0)
}

func TestMishaps(t *testing.T) {
	for mishap, want := range map[Mishap]struct{ atOnce, atEnd, address uint32 }{
		Underrun: {8, 8, 0}, Retry: {4, 4, memoryAddress | 1}, BusError: {0, 2, memoryAddress | 1},
	} {
		h := start(t, Options{}, 4, 3)
		h.chip.Raise(mishap)
		h.sleep(5 * time.Millisecond)
		h.expect("at once", 0x64, want.atOnce)
		h.frame()
		h.expect("after the frame", 0x64, want.atEnd)
		h.expect("masked", 0x60, 0)
		h.expect("address", 0x74, want.address)
	}
}

func TestErrorAddressLocks(t *testing.T) {
	h := start(t, Options{}, 4, 3)
	for _, address := range []uint32{0x1000, 0x2000} {
		h.set(0x0C, address, 0x74, 1)
		h.frame()
		h.frame()
		h.expect("the first error", 0x74, 0x1001)
	}
	h.set(0x74, 0)
	h.frame()
	h.expect("armed again", 0x74, 0x2001)
}

func TestBreaches(t *testing.T) {
	h := start(t, Options{}, 0, 1)
	for offset, value := range map[uint32]uint32{0x00: 2, 0x08: 0, 0x28: 0, 0x2C: 0, 0x0D: 0, 0x64: 0, 0x7C: 0} {
		if err := h.WriteRegister(offset, value); !errors.Is(err, capture.ErrInvalid) {
			t.Errorf("write %#x to %#02x: %v, want it refused", value, offset, err)
		}
	}
	h.set(0x78, 1, 0x00, 0xFFFFFFFF, 0x24, 0xFFFFFFFF, 0x68, 6, 0x6C, 3)
	h.expect("under reset", 0x08, 0)
	h.expect("control", 0x00, 0xF)
	h.expect("stride", 0x24, 8188)
	h.expect("enabled interrupts", 0x68, 4)
}

func TestFaults(t *testing.T) {
	h := start(t, Options{}, 4, 1)
	h.chip.LosePackets(5)
	if n := len(h.frame()) - 1; n != 620 {
		t.Errorf("%d lines, want 620", n)
	}
	h.chip.SetFaults(fault.Plan{Fail: 0.1, StallAfter: 10 * time.Millisecond})
	if n := len(h.frame()) - 1; n != 156 {
		t.Errorf("%d lines before the clock stopped, want 156", n)
	}
	h.expect("underrun", 0x64, 8)
	h.chip.SetFaults(fault.Plan{UnplugAfter: time.Millisecond})
	if err := h.Clock().Sleep(t.Context(), time.Second); !errors.Is(err, capture.ErrDisconnected) {
		t.Errorf("wait: %v, want a disconnection", err)
	}
}

func TestNoInterruptLine(t *testing.T) {
	block, _ := New(Options{NoInterrupt: true}).Open()
	if _, err := block.WaitInterrupt(t.Context(), time.Second); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("wait: %v, want it unsupported", err)
	}
}

func TestBusReader(t *testing.T) {
	h := start(t, Options{}, 4, 1)
	bus, done := h.chip.Bus(), make(chan error)
	go func() { done <- h.Clock().Sleep(t.Context(), time.Second) }()
	var eav [4]byte
	_, err := io.ReadFull(bus, eav[:])
	bus.Close()
	if ended := <-done; err != nil || eav != [4]byte{0xFF, 0, 0, 0xB6} || !errors.Is(ended, io.ErrClosedPipe) {
		t.Errorf("read % X, %v; the wait ended with %v", eav, err, ended)
	}
}

func TestNoAllocations(t *testing.T) {
	h := start(t, Options{}, 4, 3)
	h.SetOutput(io.Discard)
	if n := testing.AllocsPerRun(5, func() { h.sleep(40 * time.Millisecond) }); n > 0 {
		t.Errorf("%v allocations in a frame", n)
	}
}
