// Package fieldgrab finds and opens old video hardware by name.
//
// [Open] returns a [capture.Device] for a source name:
//
//	ov511, usbvision, iidc    the first one attached
//	ov511:1-2.3, iidc:GUID    the one on that USB port, or with that GUID
//	ucfg:/dev/ttyUSB0         a uCFG on that serial port
//	bt656:FILE                a BT.656 bus dump; "-" is standard input
//	replay:FILE               a usbmon recording, in pcap or pcapng
//	FILE                      either of those, recognised by its content
//	sim:ov511                 the real driver on a simulated chip; so for each driver
//
// Trailing ",name=value" pieces are options, as in "sim:ov511,pace=off". An
// option that a source does not have gets an error that lists those it has.
//
// This package imports every driver. A program that wants only one can import
// that package and hand it a transport.
package fieldgrab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/source"
	"github.com/fieldgrab/fieldgrab/usb/usbmon"
)

// Option changes how [Open] opens a source.
type Option func(*request)

// WithLogger has the driver log warnings, and at debug level each command that
// it sends. Without it nothing is logged.
func WithLogger(log *slog.Logger) Option {
	return func(r *request) {
		if log != nil {
			r.log = log
		}
	}
}

// WithRecording writes all the traffic of a USB device to w as pcapng, which
// Wireshark opens and "replay:" plays. It holds the pictures. Other sources
// refuse it. The caller closes w, after the device.
func WithRecording(w io.Writer) Option {
	return func(r *request) { r.recorder = usbmon.NewRecorder(w) }
}

// WithReconnect makes a stream outlive an unplug. When the source can be opened
// again, the controls that were set are set again and the stream goes on, its
// numbers and statistics unbroken. Meanwhile Next returns an error every few
// seconds that is [capture.Temporary] and wraps [capture.ErrDisconnected].
//
// What was set through a chip's own type is not restored, and [capture.As] must
// be called again to reach the new device.
func WithReconnect() Option {
	return func(r *request) { r.reconnect = true }
}

// Open opens the named source. The context bounds the opening only.
func Open(ctx context.Context, name string, opts ...Option) (capture.Device, error) {
	r := &request{log: slog.New(slog.DiscardHandler)}
	for _, opt := range opts {
		opt(r)
	}
	var head string
	head, r.opts = source.Split(name)
	connect, err := r.resolve(head)
	if err != nil {
		return nil, err
	}
	open := func(ctx context.Context) (capture.Device, error) {
		dev, err := connect(ctx)
		if err != nil {
			return nil, err
		}
		return named{dev, name}, nil
	}

	dev, err := open(ctx)
	switch {
	case err != nil:
		return nil, err
	case r.recorder != nil && !r.recording:
		dev.Close()
		return nil, fmt.Errorf("%w: only a USB device can be recorded, and %s is none", capture.ErrUnsupported, head)
	case r.reconnect && dev.Info().Live:
		return newReconnector(dev, open, r.log), nil
	}
	return dev, nil
}

// List finds the attached devices without opening them. A uCFG cannot be found
// so, since that would mean writing to every serial port. If one bus cannot be
// searched, List returns the devices of the others along with the error.
func List(ctx context.Context) ([]capture.Info, error) {
	found, err := listUSB(ctx)
	for _, d := range drivers() {
		if d.list != nil {
			more, listErr := d.list(ctx)
			found, err = append(found, more...), errors.Join(err, listErr)
		}
	}
	return found, err
}
