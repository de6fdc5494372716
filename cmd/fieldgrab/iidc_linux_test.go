package main

import (
	"bytes"
	"io"
	"runtime"
	"syscall"
	"testing"
)

// signalAtUnlock is a log that signals its own thread, which takes effect at once,
// whenever the EEPROM's key is written.
type signalAtUnlock struct{ sent int }

func (s *signalAtUnlock) Write(line []byte) (int, error) {
	if !bytes.Contains(line, []byte("register=0xf00 value=0x12345678")) {
		return len(line), nil
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	s.sent++
	return len(line), syscall.Tgkill(syscall.Getpid(), syscall.Gettid(), syscall.SIGTERM)
}

// Nothing else catches signals here, as after a first Ctrl-C, so a failure kills the test.
func TestIIDCEEPROMOutlivesASecondSignal(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, args := range [][]string{
		{"iidc", "eeprom", "read", iidcWebcam, "-v", "-o", "old.json"},
		{"iidc", "eeprom", "write", iidcWebcam, "-v", "old.json", "--backup", "backup.json", "--program"},
	} {
		var log signalAtUnlock
		if status := run(t.Context(), args, nil, io.Discard, &log); status != exitDone || log.sent == 0 {
			t.Errorf("%v: status %d after %d signals", args, status, log.sent)
		}
	}
}
