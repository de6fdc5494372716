package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fieldgrab/fieldgrab/iidc"
	"github.com/fieldgrab/fieldgrab/internal/output"
)

func (a *app) iidcEEPROM() *cobra.Command {
	return group("eeprom", "Read and program a TSB15LV01's ROM, inquiry values and power-on settings", a.iidcEEPROMRead(), a.iidcEEPROMWrite())
}

// iidcHoldSignals keeps a second Ctrl-C from killing the program while the EEPROM is
// unlocked or half programmed. The first still cancels, and all that follows it is bounded.
func iidcHoldSignals() (release func()) {
	held := make(chan os.Signal, 1)
	signal.Notify(held, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	return func() { signal.Stop(held) }
}

func (a *app) iidcEEPROMRead() *cobra.Command {
	var out string
	var overwrite bool
	cmd := &cobra.Command{
		Use:     "read SOURCE [-o FILE]",
		Short:   "Print or save the EEPROM, as JSON",
		Example: "  fieldgrab iidc eeprom read sim:iidc -o camera.json",
		Args:    needs("SOURCE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			toFile := out != "" && out != "-"
			if toFile {
				if err := output.CheckFile(out, overwrite); err != nil {
					return err
				}
			}
			defer iidcHoldSignals()()
			return withTSB(cmd.Context(), a, args[0], func(chip *iidc.TSB) error {
				content, err := chip.ReadEEPROM(cmd.Context())
				if err != nil {
					return err
				}
				if toFile {
					return output.WriteFile(out, content.Encode(), overwrite)
				}
				_, err = a.stdout.Write(content.Encode())
				return err
			})
		},
	}
	cmd.Flags().StringVarP(&out, "output", "o", "", "write to `FILE`")
	cmd.Flags().BoolVarP(&overwrite, "yes", "y", false, "replace a file that exists")
	return cmd
}

func (a *app) iidcEEPROMWrite() *cobra.Command {
	const fileLimit = 1 << 20
	var backup string
	var sure, unchecked bool
	cmd := &cobra.Command{
		Use:   "write SOURCE FILE --backup OLD --program",
		Short: "Program the EEPROM, after saving what it holds",
		Long: `Program the quadlets in FILE that differ from the EEPROM's, and verify them. The old content is first saved to a new file.

A wrong ROM can leave a camera that no computer recognises, and this has never been tried on a real one.`,
		Args: needs("SOURCE", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case backup == "":
				return usagef("--backup OLD is missing")
			case !sure:
				return usagef("a wrong ROM can leave a camera that no computer recognises; add --program to go ahead")
			}
			if _, err := os.Lstat(backup); err == nil {
				return usagef("%s exists, and a backup is never replaced; choose another name", backup)
			}
			data, err := a.iidcReadFile(args[1], fileLimit)
			if err != nil {
				return err
			}
			content, err := iidc.DecodeEEPROM(data)
			if err != nil {
				return fmt.Errorf("%s: %s", args[1], err.Error()) // the file is wrong, not the command line
			}
			defer iidcHoldSignals()()
			return withTSB(cmd.Context(), a, args[0], func(chip *iidc.TSB) error {
				save := func(old iidc.EEPROM) error { return iidcSaveBackup(backup, old.Encode()) }
				n, err := chip.WriteEEPROM(cmd.Context(), content, iidc.Programming{Backup: save, Unchecked: unchecked})
				if err == nil {
					a.notef("quadlets programmed and verified: %d; the old content is in %s; plug the camera in again", n, backup)
				}
				return err
			})
		},
	}
	cmd.Flags().StringVar(&backup, "backup", "", "save the old content to the new file `OLD`")
	cmd.Flags().BoolVar(&sure, "program", false, "really program the EEPROM")
	cmd.Flags().BoolVar(&unchecked, "unchecked", false, "allow another GUID, or a ROM that is damaged or describes no camera")
	return cmd
}

// iidcSaveBackup returns once the data is on the disk.
func iidcSaveBackup(path string, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Sync(), f.Close())
}
