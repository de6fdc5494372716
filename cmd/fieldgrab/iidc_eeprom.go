package main

import (
	"bytes"

	"github.com/spf13/cobra"

	"github.com/fieldgrab/fieldgrab/iidc"
	"github.com/fieldgrab/fieldgrab/internal/output"
)

func (a *app) iidcEEPROM() *cobra.Command {
	return group("eeprom", "Read and program a TSB15LV01's ROM, inquiry values and power-on settings", a.iidcEEPROMRead(), a.iidcEEPROMWrite())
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
			defer holdSignals()()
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
	var program programFlags
	var unchecked bool
	cmd := &cobra.Command{
		Use:   "write SOURCE FILE --backup OLD --program",
		Short: "Program the EEPROM, after saving what it holds",
		Long: `Program the quadlets in FILE that differ from the EEPROM's, and verify them. The old content is first saved to a new file.

A wrong ROM can leave a camera that no computer recognises, and this has never been tried on a real one.`,
		Args: needs("SOURCE", "FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := program.check("a wrong ROM can leave a camera that no computer recognises"); err != nil {
				return err
			}
			data, err := a.iidcReadFile(args[1], fileLimit)
			if err != nil {
				return err
			}
			content, err := iidc.DecodeEEPROM(data)
			if err != nil {
				return badFile(args[1], err)
			}
			defer holdSignals()()
			return withTSB(cmd.Context(), a, args[0], func(chip *iidc.TSB) error {
				save := func(old iidc.EEPROM) error { return program.save(bytes.NewReader(old.Encode())) }
				n, err := chip.WriteEEPROM(cmd.Context(), content, iidc.Programming{Backup: save, Unchecked: unchecked})
				if err == nil {
					a.notef("quadlets programmed and verified: %d; the old content is in %s; plug the camera in again", n, program.backup)
				}
				return err
			})
		},
	}
	program.add(cmd)
	cmd.Flags().BoolVar(&unchecked, "unchecked", false, "allow another GUID, or a ROM that is damaged or describes no camera")
	return cmd
}
