package text_test

import (
	"testing"

	"github.com/fieldgrab/fieldgrab/internal/text"
)

func TestCleanLeavesNoControlCharacter(t *testing.T) {
	if got, want := text.Clean("Café \x1b[2J\r\n\x00\xff\u009b\u202e<b>"), "Café \ufffd[2J\ufffd\ufffd\ufffd\ufffd\ufffd\ufffd<b>"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
