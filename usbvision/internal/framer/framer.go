// Package framer turns the isochronous packets of an NT1003 or NT1004 into
// pictures. It is a pure state machine.
//
// Packets have no header of their own. A frame starts at the first byte after
// an empty packet, but the chip also sends empty packets within a frame,
// whenever its buffer runs dry. So a frame ends when its picture is complete,
// and counts as good only if a gap or a header comes next: anything else means
// that packets vanished, and that the tail belongs to a later frame.
package framer

import (
	"image"
	"time"

	"github.com/fieldgrab/fieldgrab/internal/stream"
	"github.com/fieldgrab/fieldgrab/usb"
)

// Receiver takes what a [Framer] finds. Headers are valid during the call.
type Receiver interface {
	// Begin reports the start of a frame of the wanted shape.
	Begin(h *Header)
	// Deliver reports a good frame, which it may fetch with [Framer.Picture].
	Deliver(h *Header)
	// Drop reports a lost frame.
	Drop(cause stream.Cause)
}

// Framer follows one video pipe.
type Framer struct {
	// SwapChroma takes the first chroma component as Cb, and not as Cr.
	SwapChroma bool

	out  Receiver
	want Shape

	// buf holds the open frame's payload, and after it or alone, the start of
	// what may be the next header.
	buf       []byte
	candidate int // where in buf that starts, or -1
	arrived   time.Time
	afterGap  bool
	lastTime  time.Time

	open     bool // a frame is being collected
	header   Header
	numbered bool // header.Number is that of the frame before
	payload

	reference *image.YCbCr // what compressed frames update
	synced    bool         // reference is what the chip holds too
	mended    []byte       // a short raw frame, filled up
	habits
}

// New returns a framer for frames of one shape, or of any if want is zero.
func New(want Shape, out Receiver) *Framer {
	f := &Framer{out: out}
	f.Reset(want)
	return f
}

// Reset forgets the open frame without counting it, for a pipe that restarts.
func (f *Framer) Reset(want Shape) {
	f.want, f.lastTime = want, time.Time{}
	f.open, f.numbered, f.synced = false, false, false
	f.buf, f.candidate = f.buf[:0], -1
}

// NeedsIntra reports whether compressed frames are useless until an intra one comes.
func (f *Framer) NeedsIntra() bool { return !f.synced }

// longSilence is a time without packets in which the frame number, which has
// five bits, might have come round to the one that is expected.
const longSilence = 500 * time.Millisecond

// Feed takes the next packets.
func (f *Framer) Feed(packets []usb.Packet) {
	if len(packets) == 0 {
		return
	}
	if !f.lastTime.IsZero() && packets[0].Time.Sub(f.lastTime) > longSilence {
		f.broken()
		f.synced = false
	}
	f.lastTime = packets[len(packets)-1].Time
	for i := range packets {
		switch p := &packets[i]; {
		case p.Err != nil:
			f.broken()
		case len(p.Data) == 0:
			f.gap()
		default:
			f.data(p)
		}
	}
}

func (f *Framer) gap() {
	f.afterGap = true
	if f.complete() {
		f.finish()
		f.buf, f.candidate = f.buf[:0], -1
	}
}

// broken handles packets that are known to be lost. If they held a whole frame,
// the next frame's number tells.
func (f *Framer) broken() {
	f.gap()
	if f.open {
		f.drop(stream.Transport)
	}
	f.buf, f.candidate = f.buf[:0], -1
}

func (f *Framer) data(p *usb.Packet) {
	mayStart := f.afterGap || !f.open || f.complete()
	f.afterGap = false
	if mayStart && mayBeHeader(p.Data) && (f.candidate < 0 || len(p.Data) >= len(magic)) {
		f.candidate, f.arrived = len(f.buf), p.Time
	}
	if !f.open && f.candidate < 0 {
		return
	}
	f.buf = append(f.buf, p.Data...)
	if f.candidate >= 0 {
		f.examine()
	}
	if f.open && !f.scan() {
		f.drop(stream.Corrupt)
	}
	if !f.open && f.candidate < 0 {
		f.buf = f.buf[:0]
	}
}

// examine decides, once it can, whether the candidate is a header.
func (f *Framer) examine() {
	at := f.candidate
	rest := f.buf[at:]
	if !mayBeHeader(rest) {
		f.candidate = -1
		return
	}
	if len(rest) < HeaderSize {
		return
	}
	f.candidate = -1
	h := parseHeader(rest, f.arrived)
	if f.open {
		if h.Shape != f.header.Shape && (f.end == 0 || f.end > at) {
			return // picture data that looks a little like a header
		}
		f.buf = f.buf[:at]
		f.finish()
	}
	f.buf = append(f.buf[:0], rest[HeaderSize:]...)
	f.begin(h)
}

func (f *Framer) begin(h Header) {
	if f.numbered {
		for range (h.Number - f.header.Number - 1) & 0x1F {
			f.drop(stream.Transport)
		}
	}
	if h.Shape != f.header.Shape {
		f.synced = false
	}
	f.header, f.numbered = h, true
	if !h.Valid() || f.want != (Shape{}) && h.Shape != f.want {
		f.drop(stream.Mismatch)
		return
	}
	f.out.Begin(&f.header)
	if !h.Intra && !f.synced {
		f.drop(stream.Resync)
		return
	}
	f.open, f.payload = true, payload{}
}

func (f *Framer) drop(cause stream.Cause) {
	f.open, f.synced = false, false
	f.out.Drop(cause)
}
