// Package usbfs is the USB back end for Linux. It is pure Go: it finds devices
// in sysfs and drives them through /dev/bus/usb.
//
// Its devices are also a [usb.Suspender]. On other systems its functions fail
// with capture.ErrUnsupported.
//
// It has been checked against Linux 6.1 with simulated devices on a virtual
// host controller, as a 64-bit and as a 32-bit program, but on no real bus.
package usbfs

import (
	"context"

	"github.com/fieldgrab/fieldgrab/usb"
)

// List returns the attached devices other than root hubs, in the order of their
// ports. It needs no permission. A machine without USB has none.
func List(ctx context.Context) ([]usb.Info, error) { return list(ctx) }

// Open opens a device that [List] returned.
func Open(ctx context.Context, info usb.Info) (usb.Device, error) { return open(ctx, info) }

// KernelDriver returns the name of the driver that has the device's first bound
// interface: "usbfs" if that is a program, and "" if there is none.
func KernelDriver(info usb.Info) string { return kernelDriver(info) }
