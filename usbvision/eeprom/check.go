package eeprom

import (
	"encoding/binary"
	"maps"
	"slices"
	"unicode/utf16"

	"github.com/fieldgrab/fieldgrab/usb"
)

// check finds what would keep a host from recognising the board, or a driver
// from reaching the EEPROM again.
func (img *Image) check() error {
	switch d, n := img.Device, len(img.Configurations); {
	case len(d) != deviceLength || d[0] != deviceLength || d[1] != typeDevice:
		return invalid("the device descriptor is missing or malformed")
	case d[7] != 8:
		return invalid("the device descriptor gives endpoint 0 packets of %d bytes, and the chip's have 8", d[7])
	case n < 1 || n > maxConfigurations:
		return invalid("%d configurations: the chip takes 1 to %d", n, maxConfigurations)
	case int(d[atConfigurations]) != n:
		return invalid("the device descriptor announces %d configurations, and there are %d", d[atConfigurations], n)
	case len(img.Languages) < 1 || len(img.Languages) > maxLanguages:
		return invalid("%d languages: the chip takes 1 to %d", len(img.Languages), maxLanguages)
	}
	for i, c := range img.Configurations {
		if len(c) < configurationLength || c[0] != configurationLength || c[1] != typeConfiguration ||
			int(binary.LittleEndian.Uint16(c[2:])) != len(c) || !walk(c, func([]byte) {}) {
			return invalid("configuration %d is malformed, or its lengths do not add up", i+1)
		}
	}
	if !reachable(img.Configurations[0]) {
		return invalid("the first configuration has no control endpoint 1 on interface 0, so the board could never be programmed again")
	}
	return img.checkStrings()
}

func (img *Image) checkStrings() error {
	for _, language := range img.Languages {
		for _, index := range slices.Sorted(maps.Keys(language.Strings)) {
			if index < 1 || index > maxStringIndex {
				return invalid("string %d: the chip takes 1 to %d", index, maxStringIndex)
			}
			if n := len(utf16.Encode([]rune(language.Strings[index]))); n > maxStringUnits {
				return invalid("string %d has %d characters, and USB allows %d", index, n, maxStringUnits)
			}
		}
	}
	for _, index := range img.references() {
		if _, ok := img.Languages[0].Strings[index]; index != 0 && !ok {
			return invalid("a descriptor refers to string %d, which the default language lacks", index)
		}
	}
	return nil
}

func reachable(config []byte) bool {
	for _, s := range (usb.Info{Descriptors: config, Configuration: config[5]}).Settings() {
		if e, ok := s.Endpoint(1); ok && s.Interface == 0 && s.Alternate == 0 && e.Type == usb.Control {
			return true
		}
	}
	return false
}

// references returns the string indexes that the descriptors hold.
func (img *Image) references() []uint8 {
	indexes := slices.Clone(img.Device[atLabels:atConfigurations])
	for _, c := range img.Configurations {
		walk(c, func(d []byte) {
			switch {
			case len(d) < 9:
			case d[1] == typeConfiguration:
				indexes = append(indexes, d[6])
			case d[1] == typeInterface:
				indexes = append(indexes, d[8])
			}
		})
	}
	return indexes
}

// walk visits each descriptor, and reports whether they fill data exactly.
func walk(data []byte, visit func(descriptor []byte)) bool {
	for len(data) > 0 {
		n := int(data[0])
		if n < 2 || n > len(data) {
			return false
		}
		visit(data[:n])
		data = data[n:]
	}
	return true
}
