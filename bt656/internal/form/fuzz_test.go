package form

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/fieldgrab/fieldgrab/bt656/internal/raster"
)

// twoLines is two lines of two pixels, and the next EAV.
const twoLines = "\xff\x00\x00\x9d\xff\x00\x00\x80abcd\xff\x00\x00\x9d\xff\x00\x00\x80efgh\xff\x00\x00\x9d"

// readAll returns a dump's words, and what it was taken for or why it failed.
func readAll(r io.Reader, opts Options) (words []byte, outcome string) {
	f, err := Open(r, opts)
	if err != nil {
		return nil, err.Error()
	}
	for buf := raster.MakeWords(16*raster.MinRead, f.Deep()); err == nil && len(words) < 1<<16; {
		var n int
		n, err = f.Read(buf)
		words = append(words, buf.Hi[:n]...)
	}
	if len(words) >= 1<<16 {
		return words[:1<<16], f.String()
	}
	return words, fmt.Sprint(f, f.Warnings(), err)
}

// seed writes each of n words of twoLines in a format, which gets their index and them.
func seed(head string, n int, format string) []byte {
	text, at := []byte(head), 0
	for w := range slices.Chunk([]byte(twoLines), n) {
		text, at = fmt.Appendf(text, format, at, w), at+n
	}
	return text
}

// fuzzText checks that no text causes a panic, and that none reads differently
// when it comes in pieces, as from a pipe.
func fuzzText(f *testing.F, form string, seeds ...[]byte) {
	for _, text := range seeds {
		if words, outcome := readAll(bytes.NewReader(text), Options{}); string(words) != twoLines {
			f.Fatalf("%q gives % x: %s", text, words, outcome)
		}
		f.Add(text, false)
	}
	f.Fuzz(func(t *testing.T, text []byte, named bool) {
		var opts Options
		if named {
			opts.Form = form
		}
		words, outcome := readAll(bytes.NewReader(text), opts)
		if len(text)%8 != 0 { // a second reading of every text would halve the runs
			return
		}
		if again, other := readAll(iotest.OneByteReader(bytes.NewReader(text)), opts); !bytes.Equal(again, words) || other != outcome {
			t.Errorf("whole: % x, %s\nin pieces: % x, %s", words, outcome, again, other)
		}
	})
}

func FuzzHexWords(f *testing.F) {
	fuzzText(f, Hex, seed("// a\n", 1, "%[2]x\n"), seed("", 4, "@%x % x\n"), seed("", 4, "%06x: %x\n"), seed("/* a */{", 1, "0x%[2]x,"))
}

func FuzzCSVWords(f *testing.F) {
	fuzzText(f, CSV, seed("Sample in Window,d[7:0]\nRadix - UNSIGNED,HEX\n", 1, "%d,%x\n"), seed("clk;bus\n", 1, "0;%[2]x\n1;%[2]x\n"))
}
