package usbvisionsim

import (
	"errors"
	"testing"
	"time"

	"github.com/fieldgrab/fieldgrab/usb"
)

func (h *host) expect(what string, got, want uint8) {
	h.Helper()
	if got != want {
		h.Errorf("%s: %#02x, want %#02x", what, got, want)
	}
}

func TestDescriptors(t *testing.T) {
	for _, tt := range []struct {
		opts                                     Options
		configurations, value, settings, largest int
	}{
		{Options{}, 1, 1, 16, 959},
		{Options{NoEEPROM: true}, 1, 1, 16, 959},
		{Options{NT1004: true}, 4, 1, 16, 959},
		{Options{Board: dvc80}, 1, 2, 16, 895},
	} {
		h := plug(t, tt.opts)
		info := h.dev.Info()
		video, _ := info.Settings()[1].Endpoint(0x82)
		if len(info.Configurations()) != tt.configurations || int(h.read(1)) != tt.value || len(info.Settings()) != tt.settings || video.MaxPacketSize != tt.largest {
			t.Errorf("%+v: got %+v", tt, info.Configurations())
		}
		if tt.opts.Board == dvc80 && len(info.Descriptors) != 18+468 {
			t.Errorf("07d0:0004 has a configuration of %d bytes, want 468", len(info.Descriptors)-18)
		}
	}
}

func TestRequests(t *testing.T) {
	h, setup := plug(t, Options{}), usb.Setup{RequestType: 0xC2, Request: 0x33}
	for endpoint, size := range []int{1, 9} {
		if _, err := h.dev.Control(t.Context(), uint8(endpoint), setup, make([]byte, size)); !errors.Is(err, usb.ErrStall) {
			t.Errorf("%d bytes on endpoint %d: %v, want a stall", size, endpoint, err)
		}
	}
	h.set("1=FFFFFF 6=FF 30=FF")
	h.PullLow(false, true, false)
	h.expect("address", h.read(2), uint8(h.dev.Info().Address))
	h.expect("pins", h.read(6), 1)
	h.expect("top of the width", h.read(30), 3)
}

func TestBlanking(t *testing.T) {
	h := powered(t, Options{})
	blanks := func() (n uint8) {
		for range 80 { // a field
			n += h.read(5)
		}
		return n
	}
	h.expect("polls in blanking with no video clock", blanks(), 0)
	h.setUpDecoder(0x25, 0, 0)
	h.expect("polls in blanking", blanks(), 6)
	h.set("28=80")
	blanks()
	h.expect("polls in blanking that is kept", blanks(), 80)
}

func TestDecoderAnswers(t *testing.T) {
	h := plug(t, Options{Decoder: SAA7111A})
	h.set("0=26 7=30")
	early := h.i2cWrite(0x24, 0)
	h.sleep(20 * time.Millisecond)
	if early || h.i2cWrite(0x25, 0) || !h.i2cWrite(0x24, 0, 5) {
		t.Error("want an answer at 0x24 alone, and only after a wait")
	}
	h.expect("last digit of the name", h.i2cRead(0x24), 0x11)
	h.SetSerialStuck(true)
	if h.i2cWrite(0x24, 0) {
		t.Error("a stuck transfer finished")
	}
}

func TestSerialModes(t *testing.T) {
	h := powered(t, Options{})
	for _, script := range []string{"7=13 10=ABCD 9=12", "7=40 8=21 10=E7 9=11", "7=50 8=A2 10=E7 9=11"} {
		h.set(script)
		h.idle(9)
	}
	for script, want := range map[string]uint8{"7=10 10=00 9=1A": 0xAB, "7=40 8=21 9=19": 0xE7, "7=40 8=22 9=19": 0x67} {
		h.set(script)
		h.idle(9)
		h.expect(script, h.read(10), want)
	}
	h.set("7=18 10=5A 9=11")
	h.expect("waiting for blanking that never comes", h.idle(9), 0x11)

	h.set("7=00 7=02 7=03 7=00 7=01 7=02 7=03")
	h.expect("bits clocked out", uint8(h.State().SoftBits), 0b101)
	h.PullLow(false, false, true)
	h.expect("pins with data held low", h.read(7), 1)
}

func TestTuner(t *testing.T) {
	h := powered(t, Options{})
	h.setUpDecoder(0x25, 0, 0)
	for _, tt := range []struct {
		name             string
		message          []byte
		locked, received bool
	}{
		{"the station", []byte{0x1F, 0xE3, 0x8E, 0x30}, true, true},
		{"wrong band", []byte{0x1F, 0xE3, 0x8E, 0xA0}, false, false},
		{"no station", []byte{0x8E, 0x90, 0x0F, 0x00}, true, false},
		{"radio", []byte{0x08, 0xA6, 0x88, 0xA4}, true, false},
	} {
		h.i2cWrite(0x61, tt.message...)
		h.i2cWrite(0x25, 0x1F)
		if locked, received := h.i2cRead(0x61)&0x40 != 0, h.i2cRead(0x25)&0x40 == 0; locked != tt.locked || received != tt.received {
			t.Errorf("%s: locked %v, received %v", tt.name, locked, received)
		}
	}
	if s := h.State().Tuner; s.Frequency != 100_000 || s.Misordered != 0 {
		t.Errorf("tuner %+v, want 100 MHz", s)
	}
}

func TestEEPROM(t *testing.T) {
	h := plug(t, Options{})
	access := func(script string) uint8 {
		h.set(script)
		h.idle(16)
		return h.read(14)
	}
	h.expect("read while disabled", access("15=1018"), 0)
	h.expect("first pointer", access("0=80 15=1018"), 0x40)
	access("14=993A10") // the low byte of the product
	h.expect("read during the write cycle", access("15=3A18"), 0xFF)
	h.sleep(10 * time.Millisecond)
	h.expect("read after it", access("15=3A18"), 0x99)
	h.Plug()
	dev, err := h.Open()
	h.must(err)
	if id := dev.Info().ID.String(); id != "0573:4d99" {
		t.Errorf("id after programming = %s, want 0573:4d99", id)
	}

	h = plug(t, Options{WriteProtected: true})
	access("0=80 14=993A10")
	h.expect("protected cell", h.EEPROM()[0x3A], 0x22)
}
