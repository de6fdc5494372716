//go:build !linux && !libusb

package host

import (
	"context"
	"fmt"
	"runtime"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usb"
)

const backend = ""

var errNoBackend = fmt.Errorf("usb: %w: on %s USB needs libusb 1.0 and a C compiler; install them, then run: "+
	"go install -tags libusb github.com/fieldgrab/fieldgrab/cmd/fieldgrab@latest", capture.ErrUnsupported, runtime.GOOS)

func list(context.Context) ([]usb.Info, error)           { return nil, errNoBackend }
func open(context.Context, usb.Info) (usb.Device, error) { return nil, errNoBackend }
