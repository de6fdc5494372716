package usbvision

// maxLevel is the deepest compression; 0 is the best picture.
const maxLevel = 100

// thresholds returns registers 56 to 61 for a level. The data sheet names them
// but gives no values, so the ranges are the Linux driver's.
func thresholds(chip Chip, level int) [6]uint8 {
	between := func(lo, hi int) uint8 { return uint8(lo + (hi-lo)*level/maxLevel) }
	if chip == NT1004 { // which has separate limits for inter and intra blocks
		average, peak := between(7, 255), between(1, 43)
		return [6]uint8{between(4, 20), between(4, 12), average, average, peak, peak}
	}
	return [6]uint8{between(4, 20), between(4, 12), between(2, 255), 0, between(0, 43), 0}
}

// rateControl steers the level so that the packets are nine tenths full.
type rateControl struct {
	bytes, packets int64 // since the last measurement
	frames         int
	load           int // in percent, or 0 until it is known
}

func (r *rateControl) packet(size int) {
	r.bytes += int64(size)
	r.packets++
}

// frame notes the start of a frame, and returns how far the level should move.
func (r *rateControl) frame(packetSize int) int {
	const window, target = 3, 90
	if r.frames++; r.frames >= window && r.packets > 0 {
		// A nearly empty pipe must not read as "unknown".
		*r = rateControl{load: max(int(100*r.bytes/r.packets)/packetSize, 1)}
	}
	if r.load == 0 {
		return 0
	}
	return (r.load - target) / 2
}
