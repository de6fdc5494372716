//go:build !linux

package usbfs

import (
	"context"
	"fmt"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usb"
)

var errNotLinux = fmt.Errorf("usbfs: %w: only Linux has usbfs", capture.ErrUnsupported)

func list(context.Context) ([]usb.Info, error)           { return nil, errNotLinux }
func open(context.Context, usb.Info) (usb.Device, error) { return nil, errNotLinux }
func kernelDriver(usb.Info) string                       { return "" }
