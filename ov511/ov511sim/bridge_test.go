package ov511sim

import (
	"errors"
	"fmt"
	"testing"

	"github.com/fieldgrab/fieldgrab/usb"
)

func TestDescriptors(t *testing.T) {
	for bridge, want := range map[Bridge]string{
		OV511:     "05a9:0511 992 993 768 769 512 513 257 0",
		OV511Plus: "05a9:a511 0 33 129 257 385 513 769 961",
	} {
		info := plug(t, Options{Bridge: bridge}).dev.Info()
		got := info.ID.String()
		for _, s := range info.Settings() {
			got += fmt.Sprint(" ", s.Endpoints[0].MaxPacketSize)
		}
		if got != want || len(info.Descriptors) != 18+0x89 {
			t.Errorf("got %s in %d bytes, want %s", got, len(info.Descriptors), want)
		}
	}
}

func TestRegisters(t *testing.T) {
	h := plug(t, Options{CustomID: 21})
	h.set("5E=A5 5F=00 12=FF 39=77 38=C5 38=00 39=00 38=85")
	for n, want := range map[uint8]uint8{0x5E: 0xA5, 0x5F: 21, 0x12: 0x7F, 0x80: 0, 0x39: 0x77, 0x38: 0, 0x23: 0x1A} {
		if got := h.read(n); got != want {
			t.Errorf("register %#02x = %#02x, want %#02x", n, got, want)
		}
	}
	if h.PIO(5) != 0x77 || h.Register(0x80) != 0x10 {
		t.Errorf("PIO byte %#02x and table byte %#02x, want 0x77 and 0x10", h.PIO(5), h.Register(0x80))
	}
	if h.set("50=7F 50=00"); h.read(0x12) != 0x27 {
		t.Error("the register reset kept a value")
	}
	_, err := h.dev.Control(t.Context(), 0, usb.Setup{RequestType: 0x40, Request: 1, Index: 0x5E}, []byte{0})
	if !errors.Is(err, usb.ErrStall) {
		t.Errorf("unknown request: %v, want a stall", err)
	}
	if h.State().Hasty == 0 {
		t.Error("requests with no pause between them were not counted")
	}
}

func TestLEDAndSuspend(t *testing.T) {
	if h := plug(t, Options{Bridge: OV511}); h.LED() {
		t.Error("an OV511 has an LED")
	}
	h := plug(t, Options{})
	lit := h.LED()
	h.set("55=00 5E=12")
	if !lit || h.LED() {
		t.Errorf("LED lit: %v at power-up, %v when turned off", lit, h.LED())
	}
	h.must(h.dev.(usb.Suspender).Suspend(t.Context()))
	suspended := h.State().Suspended
	h.must(h.dev.(usb.Suspender).Resume(t.Context()))
	if !suspended || h.read(0x5E) != 0x12 {
		t.Errorf("suspended: %v; register afterwards: %#02x", suspended, h.read(0x5E))
	}
}

func TestEverySensorCanBeToldApart(t *testing.T) {
	seen := map[string]Sensor{}
	for _, sensor := range Sensors() {
		h, signature := plug(t, Options{Sensor: sensor}), ""
		for _, address := range []uint8{0x42, 0xC0, 0xA0, 0x48, 0xD8} {
			if h.selectChip(address); h.writeSensor(0x12, 0x80) != 1 {
				continue
			}
			signature += fmt.Sprint(address)
			if address != 0x48 {
				signature += fmt.Sprint(h.readSensor(0x29), h.readSensor(0x15), h.readSensor(0x0B))
			}
		}
		if other, ok := seen[signature]; ok {
			t.Errorf("%s looks like %s", sensor, other)
		}
		seen[signature] = sensor
	}
}

func TestI2C(t *testing.T) {
	h := plug(t, Options{OutOfStep: true})
	expect := func(what string, got, want uint8) {
		if got != want {
			t.Errorf("%s: %#02x, want %#02x", what, got, want)
		}
	}
	h.selectChip(0x42)
	expect("read out of step", h.readSensor(0x1C), 0xFF)
	h.readSensor(0)
	expect("read in step", h.readSensor(0x1C), 0x7F)

	h.cycle(0x05)
	h.read(0x45)
	expect("write after an unfinished read", h.writeSensor(6, 1), 0x03)
	h.cycle(0x05)
	expect("write after the extra read cycle", h.writeSensor(6, 1), 0x01)

	h.set("46=0F 45=02 40=01 45=03 40=01")
	expect("status of a slow cycle", h.read(0x40), 0x00)
	h.cycle(0)
	expect("register after a launch while busy", h.SensorRegister(6), 2)

	h.set("46=00 47=1F")
	expect("write within the time-out", h.writeSensor(6, 1), 0x01)
	h.SetI2CStuck(true)
	expect("stuck bus", h.writeSensor(6, 1), 0x04)
}

func TestDecoderLocksUpIfReadFirst(t *testing.T) {
	h := plug(t, Options{Sensor: SAA7111A})
	h.selectChip(0x48)
	h.readSensor(0)
	if status := h.writeSensor(0x0D, 0); status != 0 {
		t.Errorf("I²C status = %#02x, want busy", status)
	}
}
