package ucfg

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/fieldgrab/fieldgrab/capture"
)

// Config is the board's stored configuration: its name, standard, kind of
// inputs, trigger set-up, polarity and baud rate. Which byte holds which was
// never published, so it can only be saved, compared and restored whole.
type Config [256]byte

const (
	configHeader  = "fieldgrab-ucfg-config"
	configVersion = 1
	configRow     = 16
	maxConfigSize = 64 << 10
)

// DumpConfig reads the stored configuration. The line has no checksum, so each
// byte is read until it comes the same twice running.
func (d *Device) DumpConfig(ctx context.Context) (*Config, error) {
	c := new(Config)
	for address := range c {
		var err error
		if c[address], err = d.steadyConfig(ctx, uint8(address)); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func (d *Device) steadyConfig(ctx context.Context, address uint8) (uint8, error) {
	before := -1
	for range maxGarbled {
		value, err := d.Advanced().ReadConfig(ctx, address)
		if err != nil || int(value) == before {
			return value, err
		}
		before = int(value)
	}
	return 0, named(errDamaged)
}

// RestoreConfig writes the bytes in which the stored configuration differs from
// c, reads them back, and returns their addresses. They take effect at the next
// [Commands.Boot] or power-up. Half a configuration could cut the link, so the
// context is not heeded once the writing has begun.
func (d *Device) RestoreConfig(ctx context.Context, c *Config) ([]uint8, error) {
	old, err := d.DumpConfig(ctx)
	if err != nil {
		return nil, err
	}
	ctx = context.WithoutCancel(ctx)
	changed := old.Diff(c)
	for i, address := range changed {
		var stored uint8
		if err = d.Advanced().WriteConfig(ctx, address, c[address]); err == nil {
			stored, err = d.steadyConfig(ctx, address)
		}
		if err == nil && stored != c[address] {
			err = fmt.Errorf("ucfg: configuration byte %d reads %d after %d was written", address, stored, c[address])
		}
		if err != nil {
			return changed[:i], fmt.Errorf("%w; restore the configuration again before the board restarts", err)
		}
	}
	return changed, nil
}

// Diff returns the addresses at which two configurations differ.
func (c *Config) Diff(other *Config) []uint8 {
	var addresses []uint8
	for address := range c {
		if c[address] != other[address] {
			addresses = append(addresses, uint8(address))
		}
	}
	return addresses
}

// WriteTo writes the configuration as text: a header, and then 16 lines of an
// address and 16 bytes, in hexadecimal.
func (c *Config) WriteTo(w io.Writer) (int64, error) {
	out := fmt.Appendf(nil, "%s %d\n", configHeader, configVersion)
	for address := 0; address < len(c); address += configRow {
		out = fmt.Appendf(out, "%02x: % x\n", address, c[address:address+configRow])
	}
	n, err := w.Write(out)
	return int64(n), err
}

// ReadConfig reads what [Config.WriteTo] wrote. It skips empty lines, and all
// that follows a # in a line.
func ReadConfig(r io.Reader) (*Config, error) {
	data, err := readText(r, maxConfigSize)
	if err != nil {
		return nil, err
	}
	c, headed, filled := new(Config), false, 0
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data)), "\n")
	for i, line := range lines {
		line, _, _ = strings.Cut(line, "#")
		switch words := strings.Fields(strings.ToLower(line)); {
		case len(words) == 0:
		case !headed:
			err, headed = checkConfigHeader(words), true
		default:
			err = c.parseRow(filled, words)
			filled += configRow
		}
		if err != nil {
			return nil, fmt.Errorf("ucfg: configuration, line %d: %w", i+1, err)
		}
	}
	if filled < len(c) {
		return nil, fmt.Errorf("ucfg: %w: the configuration ends after %d of its %d bytes", capture.ErrInvalid, filled, len(c))
	}
	return c, nil
}

func checkConfigHeader(words []string) error {
	version := 0
	if len(words) == 2 && words[0] == configHeader {
		version, _ = strconv.Atoi(words[1]) // 0 if it is no number
	}
	switch {
	case version < 1:
		return fmt.Errorf("%w: a dump starts with \"%s %d\"", capture.ErrInvalid, configHeader, configVersion)
	case version > configVersion:
		return fmt.Errorf("%w: the dump has version %d, and this program reads %d; use a newer one", capture.ErrUnsupported, version, configVersion)
	}
	return nil
}

func (c *Config) parseRow(address int, words []string) error {
	if address == len(c) {
		return fmt.Errorf("%w: there is more after the last byte", capture.ErrInvalid)
	}
	if label := fmt.Sprintf("%02x:", address); words[0] != label || len(words) != 1+configRow {
		return fmt.Errorf("%w: expected %q and %d bytes", capture.ErrInvalid, label, configRow)
	}
	for i, word := range words[1:] {
		value, err := strconv.ParseUint(word, 16, 8)
		if err != nil || len(word) != 2 {
			return fmt.Errorf("%w: %q is not two hexadecimal digits", capture.ErrInvalid, word)
		}
		c[address+i] = uint8(value)
	}
	return nil
}

// readText reads a file of bounded size as UTF-8, heeding a byte order mark.
func readText(r io.Reader, limit int64) ([]byte, error) {
	decoded := transform.NewReader(r, unicode.BOMOverride(transform.Nop))
	data, err := io.ReadAll(io.LimitReader(decoded, limit+1))
	if err == nil && int64(len(data)) > limit {
		err = fmt.Errorf("%w: the file is larger than the limit of %d KiB", capture.ErrInvalid, limit>>10)
	}
	return data, named(err)
}
