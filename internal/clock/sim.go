package clock

import (
	"context"
	"sync"
	"time"
)

// Sim is a simulator's clock. It advances with the traffic that the simulator
// serves. If paced it is held back to real time, but a slow host never makes it
// jump. It is safe for concurrent use.
type Sim struct {
	paced bool
	epoch time.Time

	mu      sync.Mutex
	elapsed time.Duration
	spare   []*Sleeper
}

// NewSim returns a clock that starts now.
func NewSim(paced bool) *Sim { return &Sim{paced: paced, epoch: time.Now()} }

// Paced implements [Clock].
func (c *Sim) Paced() bool { return c.paced }

// Now implements [Clock].
func (c *Sim) Now() time.Time { return c.At(c.Elapsed()) }

// At returns the time at which the clock had run for elapsed.
func (c *Sim) At(elapsed time.Duration) time.Time { return c.epoch.Add(elapsed) }

// Elapsed returns the simulated time since the clock was made.
func (c *Sim) Elapsed() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.elapsed
}

// Sleep implements [Clock].
func (c *Sim) Sleep(ctx context.Context, d time.Duration) error {
	return c.WaitUntil(ctx, c.Elapsed()+d)
}

// WaitUntil moves the clock on to elapsed, if it is not there yet. A paced
// clock first waits for real time to get that far.
func (c *Sim) WaitUntil(ctx context.Context, elapsed time.Duration) error {
	if err := c.Hold(ctx, elapsed); err != nil {
		return err
	}
	c.AdvanceTo(elapsed)
	return nil
}

// AdvanceTo moves the clock on to elapsed at once, if it is not there yet.
func (c *Sim) AdvanceTo(elapsed time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.elapsed = max(c.elapsed, elapsed)
}

// CatchUp moves a paced clock on to real time. A simulator calls it while no
// stream runs, so that a host's own pauses count.
func (c *Sim) CatchUp() {
	if c.paced {
		c.AdvanceTo(time.Since(c.epoch))
	}
}

// Hold waits, if the clock is paced, until real time has reached elapsed. It
// does not move the clock.
func (c *Sim) Hold(ctx context.Context, elapsed time.Duration) error {
	if !c.paced {
		return ctx.Err()
	}
	c.mu.Lock()
	var s *Sleeper
	if last := len(c.spare) - 1; last >= 0 {
		s, c.spare = c.spare[last], c.spare[:last]
	} else {
		s = new(Sleeper)
	}
	c.mu.Unlock()

	err := s.Sleep(ctx, time.Until(c.At(elapsed)))

	c.mu.Lock()
	defer c.mu.Unlock()
	c.spare = append(c.spare, s)
	return err
}
