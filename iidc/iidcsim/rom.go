package iidcsim

// This file builds a configuration ROM (TSB15LV01 manual, section 3.3.1.2).

import "encoding/binary"

const (
	localOUI     = 0x024647 // locally administered, and so nobody's
	pointGreyOUI = 0x00b09d
	tradeOUI     = 0x00a02d // the 1394 Trade Association
)

// Keys of directory entries, with their type.
const (
	keyVendor       = 0x03 << 24
	keyFirmware     = 0x06 << 24
	keyCapabilities = 0x0c << 24
	keySpecifier    = 0x12 << 24
	keyVersion      = 0x13 << 24
	keySubVersion   = 0x38 << 24
	keyCommandBase  = 0x40 << 24
	keyVendorName   = 0x81 << 24
	keyModelName    = 0x82 << 24
	keyUniqueID     = 0x8d << 24
	keyUnit         = 0xd1 << 24
	keyDependent    = 0xd4 << 24
)

// identity is what differs between the ROMs of the models.
type identity struct {
	busOptions uint32
	rootEntry  uint32
	version    uint32
	// dependent holds further entries of the unit-dependent directory.
	dependent     []uint32
	vendor, model string
}

func (c *Camera) buildROM(id identity) []uint32 {
	high, low := uint32(c.opts.GUID>>32), uint32(c.opts.GUID)
	checksum := func(quadlets []uint32) uint32 {
		if c.opts.Quirks.BadCRCs {
			return uint32(^crc(quadlets))
		}
		return uint32(crc(quadlets))
	}
	rom := []uint32{0, 0x31333934, id.busOptions, high, low}
	block := func(quadlets ...uint32) {
		rom = append(append(rom, uint32(len(quadlets))<<16|checksum(quadlets)), quadlets...)
	}

	// An offset counts quadlets from its own entry to the header of a later block.
	vendor, extra := textLeaf(id.vendor), uint32(len(id.dependent))
	block(keyVendor|high>>8, id.rootEntry, keyUniqueID|2, keyUnit|4)
	block(high, low)
	block(keySpecifier|tradeOUI, keyVersion|id.version, keyDependent|1)
	block(append([]uint32{
		keyCommandBase | c.opts.Base/4, keyVendorName | (2 + extra), keyModelName | (2 + extra + uint32(len(vendor))),
	}, id.dependent...)...)
	block(vendor...)
	block(textLeaf(id.model)...)
	rom[0] = put(4, 0, 7) | put(len(rom)-1, 8, 15) | checksum(rom[1:])
	return rom
}

func textLeaf(text string) []uint32 {
	leaf, padded := []uint32{0, 0}, append([]byte(text), 0, 0, 0)
	for i := 0; i < len(text); i += 4 {
		leaf = append(leaf, binary.BigEndian.Uint32(padded[i:]))
	}
	return leaf
}

// crc is the CRC-16 of IEEE 1212.
func crc(quadlets []uint32) (sum uint16) {
	for _, q := range quadlets {
		for n := range 32 {
			carry := (sum>>15 != 0) != (q&bit(n) != 0)
			sum <<= 1
			if carry {
				sum ^= 0x1021
			}
		}
	}
	return sum
}
