package firewire

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/fieldgrab/fieldgrab/capture"
)

// allocation is a resource that the kernel renews after each bus reset, and
// frees when the descriptor is closed, even by a crash.
type allocation struct {
	node    *node
	closure uint64
	outcome chan error    // receives once
	freed   chan struct{} // closed when the kernel has let go, asked to or not
	gone    atomic.Bool   // likewise
	once    sync.Once

	mu        sync.Mutex
	handle    uint32
	channel   int
	granted   bool
	abandoned bool // Allocate gave up waiting
}

func (n *node) Allocate(ctx context.Context, channels uint64, units int) (Allocation, error) {
	switch {
	case units < 0 || channels == 0 && units == 0:
		return nil, fmt.Errorf("%w: an allocation of %d units and channels %#x", capture.ErrInvalid, units, channels)
	case units > BusUnits:
		return nil, capture.ErrBandwidth
	}
	if err := acquire(ctx, n.resources); err != nil {
		return nil, err
	}
	defer func() { <-n.resources }()

	a := &allocation{node: n, outcome: make(chan error, 1), freed: make(chan struct{})}
	a.mu.Lock()
	a.closure = n.expect(a.handleEvent)
	request := allocateResource{closure: a.closure, channels: channels, bandwidth: uint32(units)}
	err := n.use(func(file *descriptor) error { return call(file, ioctlAllocate, &request) })
	a.handle = request.handle
	a.mu.Unlock()
	if err != nil {
		n.forget(a.closure)
		return nil, err
	}

	// The kernel holds a request back until a second after the last bus reset.
	refusal, err := await(ctx, n, a.outcome)
	if err != nil {
		a.abandon()
		return nil, err
	}
	if refusal != nil {
		return nil, refusal
	}
	return a, nil
}

// abandon frees the allocation once it has been granted. To free it sooner
// would make the kernel give back what it never took.
func (a *allocation) abandon() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.abandoned = true
	if a.granted {
		_ = a.deallocate() // at worst it lasts as long as the node
	}
}

func (a *allocation) handleEvent(e event) {
	a.mu.Lock()
	defer a.mu.Unlock()
	channel, bandwidth := int32(e.field(atChannel)), int32(e.field(atBandwidth))
	switch {
	case e.field(atType) == eventDeallocated:
		a.node.forget(a.closure)
		a.gone.Store(true)
		close(a.freed)
	case channel >= 0 || bandwidth > 0:
		a.channel, a.granted = int(channel), true
		a.outcome <- nil
		if a.abandoned {
			_ = a.deallocate() // as in abandon
		}
	case unix.Errno(-channel) == unix.EBUSY:
		a.node.forget(a.closure)
		a.outcome <- capture.ErrBandwidth
	default:
		a.node.forget(a.closure)
		a.outcome <- fmt.Errorf("the bus's resource manager does not answer: %w", unix.Errno(-channel))
	}
}

func (a *allocation) deallocate() error {
	if a.gone.Load() {
		return nil // the handle may be another allocation's by now
	}
	return a.node.use(func(file *descriptor) error { return call(file, ioctlDeallocate, &byHandle{a.handle}) })
}

func (a *allocation) Channel() int { return a.channel }

func (a *allocation) Lost() bool { return a.gone.Load() }

// Close waits until the resources are free, so that they can be had again at once.
func (a *allocation) Close() (err error) {
	a.once.Do(func() {
		a.node.resources <- struct{}{}
		defer func() { <-a.node.resources }()
		if err = a.deallocate(); err == nil || errors.Is(err, unix.EINVAL) { // EINVAL: lost just now
			_, err = await(context.Background(), a.node, a.freed)
		}
	})
	if errors.Is(err, capture.ErrClosed) {
		return nil // closing the node freed it
	}
	return err
}

// FreeBandwidth cannot read the resource manager's register, since that node is
// usually the controller, which only root may open. It finds the largest
// allocation that succeeds instead, and holds each for a moment only.
func (n *node) FreeBandwidth(ctx context.Context) (int, error) {
	fits, tooMuch := 0, BusUnits+1
	for fits+1 < tooMuch {
		units := (fits + tooMuch) / 2
		a, err := n.Allocate(ctx, 0, units)
		if err == nil {
			fits, err = units, a.Close()
		}
		if errors.Is(err, capture.ErrBandwidth) {
			tooMuch = units
		} else if err != nil {
			return 0, err
		}
	}
	return fits, nil
}
