package form

import (
	"bytes"
	"errors"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/fieldgrab/fieldgrab/internal/text"
)

// textEncoding reports whether a file's start is text, and returns the encoding
// if it is UTF-16. Every binary form has a zero character in each timing code.
func textEncoding(start []byte) (encoding.Encoding, bool) {
	plain := func(size, low int) bool {
		good, all := 0, 0
		for i := 0; i+size <= len(start); i += size {
			c := uint16(start[i+low])
			if size == 2 {
				c |= uint16(start[i+1-low]) << 8
			}
			if c == 0 {
				return good > all*3/4 && len(start)-i < 4096 && len(bytes.Trim(start[i:], "\x00")) == 0
			}
			if all++; c >= ' ' && c < 0x7f || c == '\n' || c == '\r' || c == '\t' {
				good++
			}
		}
		return good > all*3/4
	}
	switch {
	case plain(1, 0):
		return nil, true
	case plain(2, 0) && !bytes.HasPrefix(start, []byte{0xfe, 0xff}):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), true
	case plain(2, 1):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM), true
	}
	return nil, false
}

// sampleSizes are the lengths of text on which readings are tried, in turn.
var sampleSizes = []int{256 << 10, 2 << 20, 12 << 20}

// enoughCodes is how many timing codes a sample needs, unless it is the last.
const enoughCodes = 6

// openText finds out what sort of text in is.
func (f *Reader) openText(in *head) (payload, error) {
	form := f.opts.Form
	if start, _ := in.peek(sampleSizes[0]); form == VCD || form == "" && isVCD(start) {
		return f.openVCD(in)
	}
	if form == "" && f.opts.wired() {
		form = CSV
	}
	for i, size := range sampleSizes {
		sample, whole := sampleOf(in, size)
		need := enoughCodes
		if whole || i == len(sampleSizes)-1 {
			need = 1
		}

		var t *table
		var w wiring
		var tableErr error
		if form != Hex {
			if t = findTable(sample, f.opts.Radix); t != nil {
				w, tableErr = findWiring(record(t.open(bytes.NewReader(sample), new(Reader)), maxRows), &f.opts)
			}
		}
		isTable := w.Codes >= need
		var h *hexStyle
		if !isTable && form != CSV {
			h = findHex(sample, &f.opts)
		}
		switch {
		case !isTable && h != nil && (h.codes >= need || need == 1 && (t == nil || !t.named)):
			return f.openHex(in, h), nil
		case isTable || need == 1 && t != nil && (t.named || form == CSV):
			if tableErr != nil {
				return payload{}, tableErr
			}
			f.describe("CSV")
			return f.openTrace(t.open(in, f), w), nil
		case need == 1 && form == CSV:
			return payload{}, errors.New("the file is not a table: no rows of two or more numbers, split by commas, semicolons, tabs or spaces")
		case need == 1 && form == Hex:
			return payload{}, errors.New("the file is not hex text: no line near its start holds only numbers")
		case need == 1:
			f.describe("text, but not hex, CSV or VCD")
			return payload{in, only("bytes")}, nil
		}
	}
	panic("unreachable: the last sample settles it")
}

// sampleOf returns the start of in, ending with a line where it can, and
// whether that is all of it.
func sampleOf(in *head, size int) (sample []byte, whole bool) {
	sample, _ = in.peek(size) // Read reports any failure
	if len(sample) < size {
		return sample, true
	}
	end := bytes.LastIndexAny(sample, "\r\n")
	if end < size/2 {
		end = bytes.LastIndexAny(sample, separators)
	}
	if end < size/2 {
		end = size
	}
	return sample[:end], false
}

// maxLine is the longest line of a table, and the longest word of any text.
const maxLine = 64 << 10

// maxTitle is how many lines of other matter may come before the data.
const maxTitle = 200

// separators divide numbers, and so are where a long line may be cut.
const separators = " \t,;"

// lines reads text line by line, whatever ends the lines.
type lines struct {
	number int  // of the line last returned
	cut    bool // it was too long, and the next piece continues it

	r       io.Reader
	buf     []byte
	rest    []byte
	err     error
	afterCR bool
}

func newLines(r io.Reader) *lines { return &lines{r: r, buf: make([]byte, maxLine)} }

// next returns a line without its ending. It is valid until the next call.
func (l *lines) next() ([]byte, error) {
	if !l.cut {
		l.number++
	}
	l.cut = false
	for searched := 0; ; {
		if l.afterCR && len(l.rest) > 0 {
			l.rest, l.afterCR = bytes.TrimPrefix(l.rest, []byte{'\n'}), false
		}
		for i, c := range l.rest[searched:] {
			if c <= '\r' && (c == '\n' || c == '\r') {
				l.afterCR = c == '\r'
				return l.take(searched+i, 1), nil
			}
		}
		searched = len(l.rest)
		switch {
		case len(l.rest) == len(l.buf):
			l.cut = true
			if i := bytes.LastIndexAny(l.rest, separators); i >= 0 {
				return l.take(i+1, 0), nil
			}
			return l.take(len(l.rest)/2, 0), nil
		case len(l.rest) > 0 && errors.Is(l.err, io.EOF):
			return bytes.TrimRight(l.take(len(l.rest), 0), "\x00\x1a"), nil
		case l.err != nil:
			return nil, l.err
		}
		var n int
		n, l.err = l.r.Read(l.buf[copy(l.buf, l.rest):])
		l.rest = l.buf[:searched+n]
	}
}

func (l *lines) take(n, skip int) []byte {
	line := l.rest[:n]
	l.rest = l.rest[n+skip:]
	if n > 0 && line[0] == 0xef {
		return bytes.TrimLeft(line, "\ufeff")
	}
	return line
}

// quote makes a short piece of a file fit for a message.
func quote(b []byte) string {
	const most = 40
	if len(b) > most {
		return `"` + text.Clean(string(b[:most])) + `…"`
	}
	return `"` + text.Clean(string(b)) + `"`
}

// trailer holds back the error of a line that is not data. Such lines may end
// a file, but may not interrupt it.
type trailer struct {
	err  error
	line int
}

func (t *trailer) note(line int, err error) {
	if t.err == nil {
		t.err, t.line = err, line
	}
}

// end reports the trailer, if there was one, when the file ends.
func (t *trailer) end(f *Reader) {
	if t.err != nil {
		f.warn("the text from line %d on is not data, and was ignored", t.line)
	}
}

// unknowns counts a simulator's x and z values, which are read as 0. Those
// before the first known value and after the last are not worth a word.
type unknowns struct {
	begun        bool
	run, between int64
}

func (u *unknowns) add(unknown bool) {
	if !unknown {
		u.between += u.run
		u.begun, u.run = true, 0
	} else if u.begun {
		u.run++
	}
}

func (u *unknowns) end(f *Reader) {
	if u.between > 0 {
		f.warn("%d values are undefined (x or z), and were read as 0", u.between)
	}
}
