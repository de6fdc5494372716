package usb_test

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usb"
)

var descriptors = slices.Concat(
	[]byte{18, 1, 0, 2, 0, 0, 0, 64, 0xA9, 0x05, 0x11, 0xA5, 0, 1, 0, 0, 0, 2},
	[]byte{9, 2, 18, 0, 1, 1, 0, 0x80, 50},
	[]byte{9, 4, 0, 0, 0, 0xFF, 0, 0, 0},
	[]byte{9, 2, 46, 0, 1, 2, 0, 0x80, 50},
	[]byte{9, 4, 3, 1, 3, 0xFF, 0, 0, 0},
	[]byte{5, 0x24, 1, 2, 3}, // of some class
	[]byte{7, 5, 0x01, 0, 8, 0, 0},
	[]byte{9, 5, 0x82, 0x05, 0x00, 0x14, 1, 0, 0}, // three transactions of 1024 bytes, in the audio class's longer form
	[]byte{7, 5, 0x83, 2, 0, 2, 0},
)

func TestDescriptors(t *testing.T) {
	second := []usb.Setting{{Interface: 3, Alternate: 1, Endpoints: []usb.Endpoint{
		{Address: 0x01, Type: usb.Control, MaxPacketSize: 8},
		{Address: 0x82, Type: usb.Isochronous, MaxPacketSize: 3072},
		{Address: 0x83, Type: usb.Bulk, MaxPacketSize: 512},
	}}}
	info := usb.Info{Descriptors: descriptors, Configuration: 2}
	want := []usb.Configuration{{Value: 1, Settings: []usb.Setting{{}}}, {Value: 2, Settings: second}}
	if got := info.Configurations(); !reflect.DeepEqual(got, want) {
		t.Errorf("configurations:\n%+v, want\n%+v", got, want)
	}
	if got := info.Settings(); !reflect.DeepEqual(got, second) {
		t.Errorf("settings: %+v, want %+v", got, second)
	}
	if _, ok := second[0].Endpoint(0x02); ok {
		t.Error("OUT endpoint 2 is taken for IN endpoint 2")
	}

	info.Descriptors = descriptors[:len(descriptors)-1]
	if got := info.Settings()[0].Endpoints; !reflect.DeepEqual(got, second[0].Endpoints[:2]) {
		t.Errorf("with the last cut short, the endpoints are %+v", got)
	}
}

func FuzzDescriptors(f *testing.F) {
	f.Add(descriptors)
	f.Add([]byte{7, 5, 0x81, 1, 0xFF, 0xFF, 1, 0, 2})
	f.Fuzz(func(t *testing.T, b []byte) {
		used := 0
		for _, c := range (usb.Info{Descriptors: b}).Configurations() {
			used += 9
			for _, s := range c.Settings {
				used += 9 + 7*len(s.Endpoints)
			}
		}
		if used > len(b) {
			t.Errorf("%d bytes gave descriptors of %d", len(b), used)
		}
	})
}

func TestParseID(t *testing.T) {
	for _, s := range []string{"05a9:a511", "5A9:A511"} {
		if id, err := usb.ParseID(s); err != nil || id.String() != "05a9:a511" {
			t.Errorf("%q is %v, %v", s, id, err)
		}
	}
	for _, s := range []string{"", "05a9", "05a9:", "105a9:1", "05a9:a511:0", "-1:1"} {
		if id, err := usb.ParseID(s); !errors.Is(err, capture.ErrInvalid) {
			t.Errorf("%q is %v, %v", s, id, err)
		}
	}
}
