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

// rateControl steers the level so that the frames fill nine tenths of the
// bandwidth, as the Linux driver does.
//
// That driver measures how full the packets are. Those are full for as long as
// the chip has a backlog, however small the frames have become, so its level
// swings from end to end and the chip skips frames. The size of a frame has
// neither that ceiling nor that lag.
type rateControl struct {
	budget int // the bytes that the bus carries in the time of one frame
	excess int // the sum of the loads' errors that has not been acted on, in percent
}

// frame notes the size of a compressed frame.
func (r *rateControl) frame(size int) {
	const target = 90
	r.excess += 100*size/max(r.budget, 1) - target
}

// steer returns the quality that is to follow the present one.
func (r *rateControl) steer(quality int) int {
	const (
		percentPerStep = 16 // slow enough for the frames that are already on their way
		// At the bottom of the range, this many steps are remembered. Otherwise the
		// quality would creep up between two intra frames that do not fit.
		mostOwed = 20
	)
	quality -= r.excess / percentPerStep
	r.excess = r.excess%percentPerStep + min(max(-quality, 0), mostOwed)*percentPerStep
	return min(max(quality, 0), maxLevel)
}
