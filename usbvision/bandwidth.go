package usbvision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usb"
	"github.com/fieldgrab/fieldgrab/usbvision/internal/bridge"
)

// alternate is a setting of the video interface that has bandwidth.
type alternate struct {
	number     uint8
	packetSize int
}

// The chip sends (16 - n) × 64 - 1 bytes a millisecond at its own alternate n
// (section 8). A board's descriptors may number its settings differently.
const packetStep, packetSteps = 64, 16

func chipPacketSize(n uint8) int { return (packetSteps-int(n))*packetStep - 1 }

// alternates lists the settings whose packets are within a limit, largest first.
func alternates(info usb.Info, limit int) ([]alternate, error) {
	limit = cmp.Or(limit, chipPacketSize(0))
	if err := within("the bandwidth", limit, chipPacketSize(packetSteps-1), chipPacketSize(0)); err != nil {
		return nil, err
	}
	var list []alternate
	for _, s := range info.Settings() {
		e, ok := s.Endpoint(videoEndpoint)
		if ok && s.Interface == videoInterface && e.Type == usb.Isochronous && e.MaxPacketSize > 0 && e.MaxPacketSize <= limit {
			list = append(list, alternate{s.Alternate, e.MaxPacketSize})
		}
	}
	if list == nil {
		return nil, fmt.Errorf("%w: %v has no video endpoint with packets of up to %d bytes", capture.ErrUnsupported, info.ID, limit)
	}
	slices.SortStableFunc(list, func(a, b alternate) int { return b.packetSize - a.packetSize })
	return list, nil
}

// openPipe takes the most bandwidth that the host grants. Some hosts refuse
// when the setting is selected, and others at the first transfer.
func (d *Device) openPipe(ctx context.Context) (pipe usb.Pipe, packetSize int, err error) {
	for _, a := range d.alternates {
		if err = d.usb.SetAlternate(ctx, videoInterface, a.number); err == nil {
			pipe, err = d.usb.Isochronous(ctx, videoEndpoint)
		}
		if err == nil {
			return pipe, a.packetSize, nil
		} else if !errors.Is(err, capture.ErrBandwidth) {
			return nil, 0, fmt.Errorf("open the video pipe at alternate setting %d: %w", a.number, err)
		}
		d.log.InfoContext(ctx, "the host refused the bandwidth", "packet", a.packetSize)
	}
	return nil, 0, fmt.Errorf("%w, even at the lowest setting; give the other devices less with the option bandwidth, or use a port on another bus", err)
}

// rein keeps a chip that sends more than its descriptors declare to that size.
func (d *Device) rein(ctx context.Context, packetSize int) error {
	d.log.WarnContext(ctx, "the chip overfills its packets; forcing smaller ones", "packet", packetSize)
	return d.force(ctx, bridge.Force|uint8(packetSteps-max((packetSize+1)/packetStep, 1)))
}

func (d *Device) force(ctx context.Context, value uint8) error {
	err := d.bridge.Write(ctx, bridge.ForceAlternate, value)
	if err == nil {
		d.forcedAlternate = value
	}
	return err
}

// capacity returns the most that the chip puts in a packet of the given size.
func (d *Device) capacity(packetSize int) int {
	if d.forcedAlternate == 0 {
		return packetSize
	}
	return min(packetSize, chipPacketSize(d.forcedAlternate&^bridge.Force))
}
