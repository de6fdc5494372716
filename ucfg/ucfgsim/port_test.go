package ucfgsim_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.bug.st/serial"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/fault"
	"github.com/fieldgrab/fieldgrab/ucfg/ucfgsim"
)

func TestAFieldTakesItsWireTime(t *testing.T) {
	for _, opts := range []ucfgsim.Options{{}, {Unpaced: true}} {
		synctest.Test(t, func(t *testing.T) {
			h := &host{T: t, board: ucfgsim.New(opts)}
			h.open()
			h.script("GRAB", "RRST")
			start, realStart := h.board.Elapsed(), time.Now()
			if !bytes.Equal(h.ask("SEND 1 345600 1", ntscField), h.board.Field()) {
				t.Error("the download is not the field")
			}
			took, realTime := h.board.Elapsed()-start, time.Since(realStart)
			if took.Round(10*time.Millisecond) != 30*time.Second || (realTime == took) == opts.Unpaced {
				t.Errorf("unpaced %v: took %v of the board's time and %v of the host's", opts.Unpaced, took, realTime)
			}
			s := h.board.State()
			if want := 11 + 11 + 17 + ntscField; s.BytesSent != want || s.Commands != 3 {
				t.Errorf("counted %+v, want %d bytes and 3 commands", s.Counters, want)
			}
			if got := h.board.History(); !slices.Equal(got, []string{"GRAB", "RRST", "SEND 1 345600 1"}) {
				t.Errorf("history is %q", got)
			}
		})
	}
}

func TestSlowCommands(t *testing.T) {
	h := unpaced(t, ucfgsim.Options{})
	h.board.SetSignal(false)
	for step, want := range map[string]time.Duration{
		"GRAB = ERROR":                   100 * time.Millisecond,
		"TEST = CH1:0 CH2:0 CH3:0 CH4:0": 800 * time.Millisecond,
		"RINC 250000":                    time.Second,
	} {
		start := h.board.Elapsed()
		h.script(step)
		if took := h.board.Elapsed() - start; took.Round(10*time.Millisecond) != want {
			t.Errorf("%s took %v of the board's time, want %v", step, took, want)
		}
	}
}

func TestOnlyTheRightLineSettingsWork(t *testing.T) {
	garbage := false
	for _, mode := range []serial.Mode{
		{BaudRate: 2400}, {BaudRate: 38400}, {BaudRate: 57600}, {BaudRate: 230400},
		{BaudRate: 115200, DataBits: 7}, {BaudRate: 115200, Parity: serial.EvenParity},
	} {
		h := unpaced(t, ucfgsim.Options{})
		h.check(h.port.SetMode(&mode))
		got := h.raw("PING\rVER\rTEST\r")
		garbage = garbage || got != ""
		if strings.Contains(got, "*") || h.board.State().Commands != 0 {
			t.Errorf("%+v got %q", mode, got)
		}
	}
	if !garbage {
		t.Error("no wrong rate gave garbage")
	}
	if got := unpaced(t, ucfgsim.Options{Settings: ucfgsim.Settings{Inverted: true}}).raw("PING\r"); got != "" {
		t.Errorf("inverted lines gave %q", got)
	}
}

func TestADownloadOutlivesItsPort(t *testing.T) {
	h := unpaced(t, ucfgsim.Options{})
	if _, err := h.board.Open(); !errors.Is(err, capture.ErrBusy) {
		t.Errorf("second Open: %v", err)
	}
	h.script("GRAB", "RRST")
	h.ask("SEND 1 5000 1", 1000)
	h.check(h.port.Close())
	if _, err := h.port.Write([]byte{0}); !errors.Is(err, capture.ErrClosed) {
		t.Errorf("Write after Close: %v", err)
	}
	h.open()
	if got, want := h.raw("PING\r"), string(h.board.Field()[1000:5000])+"PI"; got != want {
		t.Errorf("got %d bytes, want the last 4000 and an echo of two", len(got))
	}
	if s := h.board.State(); s.Overruns != 3 || s.Line != "PI" {
		t.Errorf("%d overruns, line %q", s.Overruns, s.Line)
	}
}

func TestFaults(t *testing.T) {
	h := unpaced(t, ucfgsim.Options{Faults: fault.Plan{FailRequest: 2}})
	h.script("GRAB", "EEPW 1 2 = ERROR", "EEPR 1 = 255", "RRST")
	h.board.LoseByte(len("SEND 2 720 1\r\n") + 100)
	h.data("SEND 2 720 1", slices.Delete(pick(h.board.Field(), 2, 720), 100, 101))
	h.board.LosePackets(2)
	if got := h.raw("FD\r"); got != "\r\n*NO\r\n" {
		t.Errorf("with two bytes lost: %q", got)
	}

	h.board.SetFaults(fault.Plan{StallAfter: time.Second})
	if n := len(h.raw("SEND 1 20000 1\r")); n != 11520 {
		t.Errorf("%d bytes came before the stall, want a second's worth", n)
	}

	h.board.SetFaults(fault.Plan{UnplugAfter: time.Second})
	h.write("SEND\r")
	if _, err := io.Copy(io.Discard, h.port); !errors.Is(err, capture.ErrDisconnected) {
		t.Errorf("read of an unplugged board: %v", err)
	}
	if _, err := h.board.Open(); !errors.Is(err, capture.ErrNotFound) {
		t.Errorf("Open of an unplugged board: %v", err)
	}
	h.board.Plug()
	h.open()
	h.script("PING")
}

func TestCloseWakesRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := unpaced(t, ucfgsim.Options{})
		h.check(h.port.SetReadTimeout(serial.NoTimeout))
		go func() { synctest.Wait(); h.port.Close() }()
		if _, err := h.port.Read(make([]byte, 1)); !errors.Is(err, capture.ErrClosed) {
			t.Errorf("Read: %v", err)
		}
	})
}

func TestServe(t *testing.T) {
	for _, opts := range []ucfgsim.Options{{}, {Unpaced: true}} {
		synctest.Test(t, func(t *testing.T) {
			opts.Settings.Baud = 230400
			board := ucfgsim.New(opts)
			near, far := net.Pipe()
			ctx, cancel := context.WithCancel(t.Context())
			served := make(chan error)
			go func() { served <- board.Serve(ctx, far) }()
			ask := func(command string, n int) []byte {
				reply := make([]byte, len(command)+2+n)
				_, err1 := io.WriteString(near, command+"\r")
				_, err2 := io.ReadFull(near, reply)
				if err := errors.Join(err1, err2); err != nil {
					t.Fatal(err)
				}
				return reply[len(command)+2:]
			}
			ask("BOOT", 5)
			time.Sleep(2 * time.Second)
			ask("GRAB", 5)
			ask("RRST", 5)
			if !bytes.Equal(ask("SEND 1 345600 1", ntscField), board.Field()) || board.State().Boots != 1 {
				t.Errorf("unpaced %v: the download is not the field, or there was no reset", opts.Unpaced)
			}
			cancel()
			if err := <-served; err != nil {
				t.Error(err)
			}
		})
	}
}

func TestNoAllocations(t *testing.T) {
	h := unpaced(t, ucfgsim.Options{})
	buf := make([]byte, 4096)
	commands := bytes.SplitAfter([]byte("TREN 0\rGRAB O\rRRST\rSEND 1 9000 1\rSEND 2 90 8\rSNDW 1 9 9 2 1 G\rI2CR 74 31\rVER\r"), []byte("\r"))
	if n := testing.AllocsPerRun(5, func() {
		for _, command := range commands {
			_, err := h.port.Write(command)
			for n := 1; n > 0 && err == nil; {
				n, err = h.port.Read(buf)
			}
			h.check(err)
		}
	}); n != 0 {
		t.Errorf("%v allocations for each picture", n)
	}
}

func FuzzInput(f *testing.F) {
	f.Add("SEND 0 9 8\r", "SNDW 999999 1440 2 1440 272 G")
	f.Add("1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1", "RINC 99999999999999999999\r")
	f.Fuzz(func(t *testing.T, first, second string) {
		h := unpaced(t, ucfgsim.Options{ForceDefaults: true})
		for _, text := range []string{first, second, strings.Repeat("\b", 30)} {
			h.write(text)
			h.pause(2000 * time.Hour) // longer than the slowest SEND
		}
		h.check(h.port.ResetInputBuffer())
		h.script("PING")
	})
}
