package em1

import "cmp"

// BaseAddress is where an EM1 has the block's registers (section 3.1).
const BaseAddress = 0x4021_0000

// Location says how Linux offers the block and its frame memory.
type Location struct {
	// Registers is a UIO device such as "/dev/uio0", whose first map they are and
	// which may bring the interrupt. Or it is "/dev/mem", which has none.
	Registers string
	// Base is their physical address; the default is [BaseAddress]. A UIO device
	// that lies anywhere else is refused, since it would be some other hardware.
	Base uint32

	// Memory is a u-dma-buf device such as "/dev/udmabuf0". Or it is "/dev/mem",
	// for RAM that is kept from the kernel. The default is the UIO device's second map.
	Memory string
	// MemoryAddress and MemorySize say where that RAM is, for "/dev/mem" only.
	// Whatever is there is overwritten.
	MemoryAddress uint32
	MemorySize    int
}

// Map maps a block's registers and frame memory, and locks their devices against
// other programs that use this package. It touches no register. On other systems
// than Linux it fails with [errors.ErrUnsupported].
func Map(loc Location) (Block, error) {
	loc.Base = cmp.Or(loc.Base, BaseAddress)
	switch {
	case loc.Registers == "":
		return nil, wrap(invalid("name the device that has the registers: /dev/uioN or /dev/mem"))
	case loc.Base%registerSize != 0:
		return nil, wrap(invalid("the registers' address is a multiple of %d, not %#x", registerSize, loc.Base))
	}
	block, err := mapBlock(loc, "/sys")
	return block, wrap(err)
}
