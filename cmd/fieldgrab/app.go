package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fieldgrab/fieldgrab"
	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/text"
)

// app is what all commands share. Data goes to stdout, and all else to stderr.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	verbose        bool

	notes sync.Mutex // one note at a time, since drivers log from their own goroutines
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// badFile says what is wrong in a file. It drops the error's kind, since the
// fault is not one of the command line.
func badFile(path string, err error) error {
	return errors.New(path + ": " + strings.Replace(err.Error(), capture.ErrInvalid.Error()+": ", "", 1))
}

// group returns a command that only holds others.
func group(name, short string, subcommands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: short, SuggestionsMinimumDistance: 2,
		Args: cobra.ArbitraryArgs,
		RunE: runGroup,
	}
	cmd.AddCommand(subcommands...)
	return cmd
}

// runGroup prints a command's help, or refuses a word that names none of its own.
func runGroup(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	near := cmd.SuggestionsFor(args[0])
	if cmd.Flags().Lookup(args[0]) != nil {
		near = append(near, "--"+args[0])
	}
	if len(near) > 0 {
		return usagef("no command %q; did you mean %s?", args[0], text.Or(near))
	}
	return usagef("no command %q", args[0])
}

// needs checks that there are as many arguments as names. A name in brackets is optional.
func needs(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch out := cmd.Flags().Lookup("output"); {
		case len(args) > len(names) && out != nil && !out.Changed:
			return fmt.Errorf("unexpected argument %q; if it is the output, put -o before it", args[len(names)])
		case len(args) > len(names):
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return fmt.Errorf("%s is missing", names[len(args)])
		}
		return nil
	}
}

// number parses an argument from 0 to most, in decimal or with "0x".
func number(what, s string, most uint64) (uint64, error) {
	base, digits := 10, s
	if rest, ok := strings.CutPrefix(strings.ToLower(s), "0x"); ok {
		base, digits = 16, rest
	}
	n, err := strconv.ParseUint(digits, base, 64)
	if err != nil || n > most {
		return 0, usagef("%s takes 0 to %#x, in decimal or with 0x, not %q", what, most, s)
	}
	return n, nil
}

// notef writes one line to stderr, over the progress bar if there is one.
func (a *app) notef(format string, args ...any) {
	a.notes.Lock()
	defer a.notes.Unlock()
	if isTerminal(a.stderr) {
		fmt.Fprint(a.stderr, "\r\x1b[K")
	}
	fmt.Fprintln(a.stderr, text.Clean(fmt.Sprintf(format, args...)))
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

func (a *app) printJSON(v any) error {
	enc := json.NewEncoder(a.stdout)
	enc.SetIndent("", "  ")
	return enc.Encode(v)
}

// logger returns a logger whose records become notes.
func (a *app) logger() *slog.Logger { return slog.New(noteHandler{app: a}) }

// open opens a source, with its warnings going to stderr.
func (a *app) open(ctx context.Context, source string, opts ...fieldgrab.Option) (capture.Device, error) {
	return fieldgrab.Open(ctx, source, append([]fieldgrab.Option{fieldgrab.WithLogger(a.logger())}, opts...)...)
}

// withChip opens a source, calls use with it as its chip's own type, and closes it.
func withChip[T capture.Device](ctx context.Context, a *app, source string, use func(T) error) error {
	dev, err := a.open(ctx, source)
	if err != nil {
		return err
	}
	chip, ok := capture.As[T](dev)
	if !ok {
		dev.Close()
		return usagef("this command does not work on %s (%s)", source, dev.Info().Name)
	}
	return errors.Join(use(chip), dev.Close())
}

// noteHandler words log records for people.
type noteHandler struct {
	app   *app
	attrs string
}

func (h noteHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo || h.app.verbose
}

func (h noteHandler) Handle(_ context.Context, r slog.Record) error {
	line := r.Message + h.attrs
	if r.Level >= slog.LevelWarn {
		line = "warning: " + line
	}
	r.Attrs(func(attr slog.Attr) bool {
		line += " " + attr.String()
		return true
	})
	h.app.notef("%s", line)
	return nil
}

func (h noteHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		h.attrs += " " + attr.String()
	}
	return h
}

func (h noteHandler) WithGroup(string) slog.Handler { return h }
