//go:build long

package usbvision_test

import (
	"testing"

	"github.com/fieldgrab/fieldgrab/usb"
)

func TestLongDamage(t *testing.T) {
	for seed := range uint64(4) {
		testDamage(t, 2+seed, 600)
	}
}

func TestLongEveryRequestFails(t *testing.T) {
	for _, id := range []usb.ID{winTVPro, hama, microCamPAL} {
		failEachRequest(t, id, 1)
	}
}
