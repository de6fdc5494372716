package framer

import (
	"time"

	"github.com/fieldgrab/fieldgrab/iidc/firewire"
	"github.com/fieldgrab/fieldgrab/internal/stream"
)

// leastPatience is the shortest silence after which an unfinished frame is given up.
const leastPatience = 100 * time.Millisecond

type phase uint8

const (
	between phase = iota // the last frame has been dealt with
	filling
	held   // all there, but some packets may be the next frame's
	spoilt // counted as lost; its packets are passing
)

// Packets frames isochronous packets. A frame is a packet with sy = 1 and a fixed
// number without (TSB15LV01 manual, section 2.1.2.1).
//
// Counting is not enough: if a frame loses a packet and the next loses its first,
// the one is filled up from the other. A frame that took consecutive cycles cannot
// be such a splice, and is delivered at once. Any other is judged by how long it
// took, and by whether packets are left over after it.
type Packets struct {
	shape   Shape
	sink    Sink
	picture []byte
	cadence cadence
	regular bool

	phase         phase
	count         int
	started, seen time.Time // the frame's first packet, and the latest
	cycle         uint16    // of the latest packet
	span          int       // cycles from the first packet to the latest
	shortestStep  int
	longestStep   int

	damaged   bool // something was dropped since the last start
	headless  int  // how many of those frames had no start
	oddLength int  // of the frame's packets so far, if not what was expected
	wrongSize int
}

// NewPackets returns a framer that expects frames at a steady rate.
func NewPackets(shape Shape, sink Sink) *Packets {
	return &Packets{shape: shape, sink: sink, picture: make([]byte, shape.Image), cadence: cadence{nominal: shape.Period}, regular: true}
}

// Retime says that the camera's timing may have changed, and whether frames now
// come at a steady rate. Only then does a gap count as frames lost.
func (f *Packets) Retime(regular bool) {
	f.cadence.forget()
	f.regular = regular
}

// WrongSize returns the size of the camera's packets if it has been sending
// another than the shape's since the last good frame, and otherwise 0.
func (f *Packets) WrongSize() int { return f.wrongSize }

// Feed takes the next packet.
func (f *Packets) Feed(p *firewire.Packet) {
	if p.Length == 0 && p.Sync == 0 {
		return // as good as an idle cycle
	}
	step := (int(p.Cycle) - int(f.cycle) + firewire.CycleWrap) % firewire.CycleWrap
	adjacent := step == 1 && !f.seen.IsZero()
	f.cycle, f.seen = p.Cycle, p.Time

	switch {
	case p.Sync == 1:
		f.start(p.Time)
		f.take(p)
	case f.phase == filling:
		f.span += step
		f.shortestStep, f.longestStep = min(f.shortestStep, step), max(f.longestStep, step)
		f.take(p)
	case f.phase == spoilt:
	case f.phase == between && adjacent: // more padding than the camera announced
	default: // a frame whose start was lost
		if f.phase == held {
			f.drop(stream.Transport)
		}
		f.headless++
		f.drop(stream.Transport)
	}
}

// Heard says that no other packet has come up to now.
func (f *Packets) Heard(now time.Time) {
	switch silence := now.Sub(f.seen); {
	case f.phase == held && silence > time.Duration(2*f.longestStep+2)*firewire.CycleTime:
		f.deliver()
	case f.phase != held && silence > max(2*f.shape.Period, leastPatience):
		f.End()
	}
}

// End says that no more of the present frame will come.
func (f *Packets) End() {
	switch f.phase {
	case filling:
		f.drop(stream.Transport)
	case held:
		f.deliver()
	}
	f.phase = between
}

func (f *Packets) start(at time.Time) {
	f.End()
	if missed := f.cadence.start(at, f.damaged); f.regular {
		for range missed - f.headless {
			f.sink.Drop(stream.Transport)
		}
	}
	f.damaged, f.headless = false, 0
	f.phase, f.started, f.count, f.oddLength = filling, at, 0, 0
	f.span, f.shortestStep, f.longestStep = 0, firewire.CycleWrap, 0
}

func (f *Packets) take(p *firewire.Packet) {
	offset := f.count * f.shape.PacketSize
	f.count++
	last := f.count == f.shape.Packets
	whole := p.Length == f.shape.PacketSize && len(p.Data) >= p.Length ||
		last && p.Length < f.shape.PacketSize && offset+len(p.Data) >= len(f.picture)

	switch {
	case !whole && f.count == 1 && !last: // the next packet tells a cut from another size
		f.oddLength = p.Length
		if p.Length == 0 {
			f.drop(stream.Transport)
		}
		return
	case !whole && (p.Length == f.oddLength || p.Length > f.shape.PacketSize):
		f.wrongSize = p.Length
		f.drop(stream.Mismatch)
		return
	case !whole || f.oddLength != 0:
		f.drop(stream.Transport)
		return
	}

	copy(f.picture[min(offset, len(f.picture)):], p.Data[:min(len(p.Data), f.shape.PacketSize)])
	switch {
	case !last:
	case f.span == f.count-1:
		f.deliver()
	case f.tookTwoFrames():
		f.drop(stream.Transport)
	default:
		f.phase = held
	}
}

// tookTwoFrames reports whether the packets began in one frame and ended with a
// later one. Evenly spaced packets are only a slow sensor's.
func (f *Packets) tookTwoFrames() bool {
	if f.count > 2 && f.longestStep <= 2*f.shortestStep+1 {
		return false
	}
	return f.span > int(f.cadence.longestPeriod()/firewire.CycleTime)+(f.count-1)/2
}

func (f *Packets) deliver() {
	f.phase, f.wrongSize = between, 0
	f.sink.Frame(f.picture, f.started)
}

func (f *Packets) drop(cause stream.Cause) {
	f.phase, f.damaged = spoilt, true
	f.sink.Drop(cause)
}
