//go:build libusb

package host

import "github.com/fieldgrab/fieldgrab/usb/libusb"

const backend = "libusb"

var list, open = libusb.List, libusb.Open
