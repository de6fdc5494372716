package ucfgsim_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/fieldgrab/fieldgrab/ucfg/ucfgsim"
)

const ntscField = 240 * 1440

// host types raw commands at a board.
type host struct {
	*testing.T
	board *ucfgsim.Board
	port  *ucfgsim.Port
}

func unpaced(t *testing.T, opts ucfgsim.Options) *host {
	opts.Unpaced = true
	h := &host{T: t, board: ucfgsim.New(opts)}
	h.open()
	return h
}

func (h *host) open() {
	h.Helper()
	var err error
	h.port, err = h.board.Open()
	h.check(err)
	h.check(h.port.SetReadTimeout(3 * time.Second))
}

func (h *host) check(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *host) write(text string) {
	h.Helper()
	_, err := h.port.Write([]byte(text))
	h.check(err)
}

// read returns n bytes, or fewer if the line falls silent.
func (h *host) read(n int) []byte {
	h.Helper()
	got := make([]byte, n)
	for have := 0; have < n; {
		k, err := h.port.Read(got[have:])
		h.check(err)
		if k == 0 {
			return got[:have]
		}
		have += k
	}
	return got
}

// raw sends text and returns all that comes back.
func (h *host) raw(text string) string {
	h.Helper()
	h.write(text)
	return string(h.read(2 * ntscField))
}

// ask sends a command, checks its echo, and returns the next n bytes.
func (h *host) ask(command string, n int) []byte {
	h.Helper()
	h.write(command + "\r")
	if echo := string(h.read(len(command) + 2)); echo != strings.ToUpper(command)+"\r\n" {
		h.Fatalf("%q was echoed as %q", command, echo)
	}
	return h.read(n)
}

// script runs steps of the form "COMMAND" (which expects *OK) or "COMMAND = REPLY".
func (h *host) script(steps ...string) {
	h.Helper()
	for _, step := range steps {
		command, want, found := strings.Cut(step, " = ")
		if !found {
			want = "OK"
		}
		want = "*" + want + "\r\n"
		if got := string(h.ask(command, len(want))); got != want {
			h.Fatalf("%s: got %q, want %q", command, got, want)
		}
	}
}

// data checks a binary reply, and that nothing follows it.
func (h *host) data(command string, want []byte) {
	h.Helper()
	if got := h.ask(command, len(want)+1); !bytes.Equal(got, want) {
		h.Errorf("%s: got %d bytes that are not the %d wanted", command, len(got), len(want))
	}
}

func (h *host) pause(d time.Duration) { h.check(h.port.Clock().Sleep(h.Context(), d)) }

// pick returns n bytes of data, skip apart.
func pick(data []byte, skip, n int) []byte {
	out := make([]byte, n)
	for i := range out {
		out[i] = data[i*skip]
	}
	return out
}
