package main

import (
	"io"
	"os"
	"runtime"
	"syscall"
	"testing"
)

// signalAfterBackup is a log that signals its own thread, which takes effect at
// once, at its first line after a file has appeared.
type signalAfterBackup struct {
	path string
	sent bool
}

func (s *signalAfterBackup) Write(line []byte) (int, error) {
	if s.sent {
		return len(line), nil
	}
	if info, _ := os.Stat(s.path); info == nil {
		return len(line), nil
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	s.sent = true
	return len(line), syscall.Tgkill(syscall.Getpid(), syscall.Gettid(), syscall.SIGTERM)
}

// Nothing else catches signals here, as after a first Ctrl-C, so a failure kills the test.
func TestUSBVisionEEPROMOutlivesASecondSignal(t *testing.T) {
	t.Chdir(t.TempDir())
	succeed(t, "usbvision", "eeprom", "build", "--id", "0573:4d31", "-o", "new.txt")
	log := signalAfterBackup{path: "old.txt"}
	args := []string{"usbvision", "eeprom", "write", usbvisionSim, "new.txt", "-v", "--backup", log.path, "--program"}
	if status := run(t.Context(), args, nil, io.Discard, &log); status != exitDone || !log.sent {
		t.Errorf("status %d; signalled: %v", status, log.sent)
	}
}
