package usbvision

import (
	"context"
	"fmt"
	"slices"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usbvision/eeprom"
	"github.com/fieldgrab/fieldgrab/usbvision/internal/bridge"
)

// ReadEEPROM returns the board's EEPROM, for [eeprom.Parse]. It takes several
// seconds. It fails with [capture.ErrUnsupported] on a board that has none,
// and with [capture.ErrBusy] during a stream.
func (a Advanced) ReadEEPROM(ctx context.Context) ([]byte, error) {
	data := make([]byte, eeprom.Size)
	if err := a.withEEPROM(ctx, func(e bridge.EEPROM) error { return e.Read(ctx, data) }); err != nil {
		return nil, err
	}
	return data, nil
}

// Programming holds the safeguards of [Advanced.WriteEEPROM].
type Programming struct {
	// Backup must put the old content somewhere safe. It is required, nothing
	// is written unless it succeeds, and it must not call the device.
	Backup func(old []byte) error
	// Unchecked allows an image that [eeprom.Parse] refuses, such as the backup
	// of a board whose layout is not the data sheet's.
	Unchecked bool
}

// WriteEEPROM programs the EEPROM with an image of [eeprom.Size] bytes, and
// verifies it. The board uses it once it is plugged in again.
//
// A wrong image can leave a board that no computer recognises. For that reason
// cancelling has no effect once the first byte is written.
func (a Advanced) WriteEEPROM(ctx context.Context, image []byte, p Programming) error {
	if p.Backup == nil {
		return wrap(fmt.Errorf("%w: programming the EEPROM needs a Backup function", capture.ErrInvalid))
	}
	if len(image) != eeprom.Size {
		return wrap(fmt.Errorf("%w: an EEPROM image has %d bytes, not %d", capture.ErrInvalid, eeprom.Size, len(image)))
	}
	if _, err := eeprom.Parse(image); err != nil && !p.Unchecked {
		return wrap(err)
	}
	return a.withEEPROM(ctx, func(e bridge.EEPROM) error {
		old := make([]byte, eeprom.Size)
		if err := e.Read(ctx, old); err != nil {
			return err
		}
		if err := p.Backup(slices.Clone(old)); err != nil {
			return fmt.Errorf("save the EEPROM's backup (nothing was written): %w", err)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := overwrite(context.WithoutCancel(ctx), e, old, image); err != nil {
			return fmt.Errorf("%w; the EEPROM may be half written, so program the image or the backup again before you unplug the board", err)
		}
		return nil
	})
}

// overwrite writes the bytes that differ, and reads everything back.
func overwrite(ctx context.Context, e bridge.EEPROM, old, image []byte) error {
	for address, value := range image {
		if value == old[address] {
			continue
		}
		if err := e.Write(ctx, address, value); err != nil {
			return err
		}
	}
	now := make([]byte, len(image))
	if err := e.Read(ctx, now); err != nil {
		return err
	}
	for address, value := range image {
		if now[address] != value {
			return fmt.Errorf("EEPROM address %#03x reads %#02x, not %#02x: is its write-protect pin grounded?", address, now[address], value)
		}
	}
	return nil
}

func (a Advanced) withEEPROM(ctx context.Context, use func(bridge.EEPROM) error) error {
	return a.d.do(func() error {
		if err := a.d.slot.Idle(); err != nil {
			return err
		}
		return a.d.bridge.WithEEPROM(ctx, use)
	})
}
