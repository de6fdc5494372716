package capture

import "sync"

// Pool recycles frames, so that a running stream allocates nothing. It is for
// authors of drivers. The zero value is ready, and safe for concurrent use.
type Pool struct {
	mu   sync.Mutex
	free []*Frame
}

// Get returns a frame that comes back to p when it is released. A recycled
// frame keeps its Image and the capacity of its Bytes; all else is zero.
func (p *Pool) Get() *Frame {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.free) - 1
	if last < 0 {
		return &Frame{pool: p}
	}
	f := p.free[last]
	p.free[last] = nil
	p.free = p.free[:last]
	*f = Frame{Image: f.Image, Bytes: f.Bytes[:0], pool: p}
	return f
}

func (p *Pool) put(f *Frame) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f.pool = nil
	p.free = append(p.free, f)
}
