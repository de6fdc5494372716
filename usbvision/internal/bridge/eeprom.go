package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/fieldgrab/fieldgrab/capture"
)

// WithEEPROM enables the EEPROM (section 7) while use runs.
func (b *Bridge) WithEEPROM(ctx context.Context, use func(EEPROM) error) error {
	s := b.Script(ctx)
	straps, power := s.Read(EEPROMControl), s.Read(Power)
	if s.Err != nil {
		return s.Err
	}
	if straps&HasEEPROM == 0 {
		return fmt.Errorf("%w: this board has no EEPROM, and uses the chip's own descriptors", capture.ErrUnsupported)
	}
	err := b.Write(ctx, Power, power|enableEEPROM)
	if err == nil {
		err = use(EEPROM{b})
	}
	return errors.Join(err, b.Write(context.WithoutCancel(ctx), Power, power&^enableEEPROM))
}

// EEPROM is the enabled EEPROM.
type EEPROM struct{ bridge *Bridge }

// Read fills data from address 0 on.
func (e EEPROM) Read(ctx context.Context, data []byte) error {
	for address := range data {
		err := e.run(ctx, address, dirRead)
		if err == nil {
			data[address], err = e.bridge.Read(ctx, EEPROMData)
		}
		if err != nil {
			return fmt.Errorf("read EEPROM address %#03x: %w", address, err)
		}
	}
	return nil
}

// Write writes one byte, and waits until the EEPROM has stored it.
func (e EEPROM) Write(ctx context.Context, address int, value uint8) error {
	const storeTime = 10 * time.Millisecond
	s := e.bridge.Script(ctx)
	s.Write(EEPROMData, value)
	s.Do(func(ctx context.Context) error { return e.run(ctx, address, 0) })
	// The pause is due after a failure too, since the byte may have gone out.
	if err := cmp.Or(s.Err, e.bridge.clock.Sleep(ctx, storeTime)); err != nil {
		return fmt.Errorf("write EEPROM address %#03x: %w", address, err)
	}
	return nil
}

func (e EEPROM) run(ctx context.Context, address int, direction uint8) error {
	if err := e.bridge.Write(ctx, EEPROMAddress, uint8(address), busy|direction|uint8(address>>8)); err != nil {
		return err
	}
	_, err := e.bridge.finish(ctx, EEPROMControl)
	return err
}
