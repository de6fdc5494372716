//go:build long

package usbmon_test

import (
	"slices"
	"testing"
)

// The worst file within the limits: the most devices with the largest
// descriptors, the most open transfers, and the largest record.
func TestLongWorstRecordingFitsIn512MB(t *testing.T) {
	var events []event
	big := make([]byte, 64<<20-64)
	for i := range 1024 {
		events = append(events, plugIn(2, 0, uint16(i))...)
		for index := range byte(8) {
			events = append(events, read(2, string([]byte{0x80, 6, index, 2, 0, 0, 0, 0x20}), big[:8<<10])...)
		}
	}
	for id := range uint64(256) {
		events = append(events, event{id: 100 + id, what: 'S', kind: control, address: 2, length: 1 << 16, setup: big[:8], data: big[:1<<16]})
	}
	events = slices.Concat(events, []event{{what: 'C', kind: bulk, endpoint: 0x81, address: 2, length: len(big), data: big}})
	path := save(t, gzipped(pcap.file(events)))
	var devices int
	if n := allocated(func() { devices = len(open(t, path).Devices()) }); n > 512e6 || devices != 1024 {
		t.Errorf("%d devices in %d MB", devices, n/1e6)
	} else {
		t.Logf("%d MB were allocated in all", n/1e6)
	}
}
