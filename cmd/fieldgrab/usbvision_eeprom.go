package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/fieldgrab/fieldgrab/internal/output"
	"github.com/fieldgrab/fieldgrab/internal/text"
	"github.com/fieldgrab/fieldgrab/usb"
	"github.com/fieldgrab/fieldgrab/usbvision"
	"github.com/fieldgrab/fieldgrab/usbvision/eeprom"
)

func (a *app) usbvisionEEPROM() *cobra.Command {
	return group("eeprom", "Read, check, build and program the EEPROM that holds the USB descriptors",
		a.usbvisionEEPROMRead(), a.usbvisionEEPROMCheck(), a.usbvisionEEPROMBuild(), a.usbvisionEEPROMConvert(), a.usbvisionEEPROMWrite())
}

// usbvisionOutput declares -o and -y. The function that it returns checks them,
// and gives the way to write the image.
func (a *app) usbvisionOutput(cmd *cobra.Command) func() (write func([]byte) error, err error) {
	out := cmd.Flags().StringP("output", "o", "", "write to `FILE`, not to standard output: the bare bytes if it ends in .bin, and otherwise text")
	overwrite := cmd.Flags().BoolP("yes", "y", false, "replace a file that exists")
	return func() (func([]byte) error, error) {
		if *out == "" || *out == "-" {
			return func(data []byte) error { return eeprom.WriteBackup(a.stdout, data) }, nil
		}
		return func(data []byte) error {
			if usbvisionIsBare(*out) {
				return output.WriteFile(*out, data, *overwrite)
			}
			var file bytes.Buffer
			if err := eeprom.WriteBackup(&file, data); err != nil {
				return err
			}
			return output.WriteFile(*out, file.Bytes(), *overwrite)
		}, output.CheckFile(*out, *overwrite)
	}
}

func usbvisionIsBare(path string) bool { return strings.EqualFold(filepath.Ext(path), ".bin") }

func usbvisionReadImage(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := eeprom.ReadBackup(f)
	if err != nil {
		return nil, badFile(path, err)
	}
	return data, nil
}

func usbvisionParseImage(path string) (*eeprom.Image, error) {
	data, err := usbvisionReadImage(path)
	if err != nil {
		return nil, err
	}
	img, err := eeprom.Parse(data)
	if err != nil {
		return nil, badFile(path, err)
	}
	return img, nil
}

func (a *app) usbvisionEEPROMRead() *cobra.Command {
	cmd := &cobra.Command{Use: "read SOURCE [-o FILE]", Short: "Print or save the EEPROM's 2048 bytes", Args: needs("SOURCE")}
	destination := a.usbvisionOutput(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		write, err := destination()
		if err != nil {
			return err
		}
		return withChip(cmd.Context(), a, args[0], func(dev *usbvision.Device) error {
			data, err := dev.Advanced().ReadEEPROM(cmd.Context())
			if err != nil {
				return err
			}
			return write(data)
		})
	}
	return cmd
}

func (a *app) usbvisionEEPROMConvert() *cobra.Command {
	cmd := &cobra.Command{
		Use: "convert FILE [-o FILE]", Short: "Turn a backup into bare bytes for an EEPROM programmer, or the reverse", Args: needs("FILE"),
		Example: "  fieldgrab usbvision eeprom convert old.txt -o old.bin",
	}
	destination := a.usbvisionOutput(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		write, err := destination()
		if err != nil {
			return err
		}
		data, err := usbvisionReadImage(args[0])
		if err != nil {
			return err
		}
		return write(data)
	}
	return cmd
}

func (a *app) usbvisionEEPROMCheck() *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE",
		Short: "Check an image, and show what it holds",
		Args:  needs("FILE"),
		RunE: func(_ *cobra.Command, args []string) error {
			img, err := usbvisionParseImage(args[0])
			if err != nil {
				return err
			}
			var languages []string
			for _, l := range img.Languages {
				languages = append(languages, fmt.Sprintf("%#04x", l.ID))
			}
			label := func(l eeprom.Label) string { return cmp.Or(text.Clean(img.Label(l)), "-") }
			_, err = fmt.Fprintf(a.stdout, `usb id          %v
manufacturer    %s
product         %s
serial number   %s
configurations  %d
languages       %s
`, img.ID(), label(eeprom.Manufacturer), label(eeprom.Product), label(eeprom.SerialNumber), len(img.Configurations), strings.Join(languages, ", "))
			return err
		},
	}
}

func (a *app) usbvisionEEPROMBuild() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "build [FILE] [-o FILE]",
		Short: "Change an image's id and strings, or make a new one for an NT1003",
		Example: `  fieldgrab usbvision eeprom build old.txt --serial 0042 -o new.txt
  fieldgrab usbvision eeprom build --id 0573:0003 --product "Tape grabber" -o new.txt`,
		Args: needs("[FILE]"),
	}
	destination, f := a.usbvisionOutput(cmd), cmd.Flags()
	var id usb.ID
	f.Func("id", "the USB id, as `VID:PID`", func(s string) (err error) {
		id, err = usb.ParseID(s)
		return err
	})
	labels := [...]string{eeprom.Manufacturer: "manufacturer", eeprom.Product: "product", eeprom.SerialNumber: "serial"}
	for _, name := range labels {
		f.String(name, "", "the "+name+" string's `TEXT`, or \"\" for none")
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		write, err := destination()
		img := eeprom.New(id)
		switch {
		case err != nil:
		case len(args) > 0:
			img, err = usbvisionParseImage(args[0])
		case !f.Changed("id"):
			err = usagef("give an image to start from, or --id")
		}
		if err != nil {
			return err
		}
		if f.Changed("id") {
			img.SetID(id)
		}
		for l, name := range labels {
			if f.Changed(name) {
				err = errors.Join(err, img.SetLabel(eeprom.Label(l), f.Lookup(name).Value.String()))
			}
		}
		data, layoutErr := img.MarshalBinary()
		if err = errors.Join(err, layoutErr); err != nil {
			return err
		}
		return write(data)
	}
	return cmd
}

func (a *app) usbvisionEEPROMWrite() *cobra.Command {
	var program programFlags
	var unchecked bool
	cmd := &cobra.Command{
		Use:   "write SOURCE FILE --backup OLD --program",
		Short: "Program the EEPROM, after saving what it holds",
		Long: `Program the EEPROM with an image, and verify it. The old content is first saved to a new file.

A wrong image can leave a board that no computer recognises, and this has never been tried on a real one.`,
		Args: needs("SOURCE", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if usbvisionIsBare(program.backup) {
				return usagef("a backup is text, which an EEPROM programmer must not take for a .bin; call it old.txt, say")
			}
			if err := program.check("a wrong image can leave a board that no computer recognises"); err != nil {
				return err
			}
			data, err := usbvisionReadImage(args[1])
			if err != nil {
				return err
			}
			if img, err := eeprom.Parse(data); err != nil && !unchecked {
				return badFile(args[1], fmt.Errorf("%w; if it is this board's own backup, add --unchecked", err))
			} else if err == nil && !usbvision.Supports(img.ID()) {
				a.notef("warning: %v is no known board, so opening it will need the source option board=%[1]v", img.ID())
			}
			defer holdSignals()()
			return withChip(cmd.Context(), a, args[0], func(dev *usbvision.Device) error {
				save := func(old []byte) error {
					var text bytes.Buffer
					if err := eeprom.WriteBackup(&text, old); err != nil {
						return err
					}
					return program.save(&text)
				}
				if err := dev.Advanced().WriteEEPROM(cmd.Context(), data, usbvision.Programming{Backup: save, Unchecked: unchecked}); err != nil {
					return err
				}
				a.notef("programmed and verified; the old content is in %s; plug the board in again", program.backup)
				return nil
			})
		},
	}
	program.add(cmd)
	cmd.Flags().BoolVar(&unchecked, "unchecked", false, "allow an image that fails the check")
	return cmd
}
