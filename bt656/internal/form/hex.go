package form

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"regexp"
	"slices"
)

// hexStyle is how a list of numbers is written.
type hexStyle struct {
	radix     int
	size      int  // bytes to a number, or 0 for unbroken runs of two digits a byte
	addressed bool // lines start with an address, as xxd and hexdump write them
	title     int  // lines before the data
	codes     int  // timing codes in the sample
}

// findHex returns the style that suits a sample best, or nil if it is no list
// of numbers.
func findHex(sample []byte, opts *Options) (best *hexStyle) {
	addressed := hasAddresses(sample)
	for _, radix := range radixes {
		if opts.Radix != 0 && radix != opts.Radix {
			continue
		}
		for _, size := range numberSizes(sample, hexStyle{radix: radix, addressed: addressed}) {
			style := &hexStyle{radix: radix, size: size, addressed: addressed}
			if !style.findTitle(sample) {
				continue
			}
			choices := packingsOf(size)
			if opts.Packing != "" {
				choices = only(opts.Packing)
			}
			data, _ := io.ReadAll(new(Reader).openHex(bytes.NewReader(sample), style)) // as far as it goes
			for ; len(data) > 0 && style.codes < enoughCodes; data = data[min(sniffStep, len(data)):] {
				r, _ := sniff(data[:min(sniffBytes, len(data))], choices)
				style.codes = max(style.codes, r.Codes)
			}
			if style.codes > 0 {
				return style
			}
			if best == nil {
				best = style
			}
		}
	}
	return best
}

var addressPattern = regexp.MustCompile(`^\s*(?:0[xX])?([[:xdigit:]]{4,16})(:\s*|\s+)(?:0[xX])?([[:xdigit:]]+)\s`)

// hasAddresses reports whether lines start with a rising address that is set
// off by a colon, or is longer than the numbers after it.
func hasAddresses(sample []byte) bool {
	var last uint64
	in, rising := newLines(bytes.NewReader(sample)), 0
	for line, err := in.next(); err == nil && in.number < maxTitle && rising < 2; line, err = in.next() {
		m := addressPattern.FindSubmatch(line)
		if m == nil || m[2][0] != ':' && (len(m[1]) < 6 || len(m[1]) <= len(m[3])) {
			continue
		}
		n, _ := parseNumber(m[1], 16)
		if n.value > last {
			rising++
		}
		last = n.value
	}
	return rising == 2
}

// numberSizes returns the bytes that a sample's numbers may stand for: by
// their digits, and by their values.
func numberSizes(sample []byte, style hexStyle) []int {
	const maybeTitle = 3 // lines whose numbers count only if there are few others
	lex := hexLexer{hexStyle: style, in: newLines(bytes.NewReader(sample))}
	var most int
	var all uint64
	for good, bad := 0, 0; bad < maxTitle; {
		line, err := lex.in.next()
		if err != nil {
			break
		}
		lineMost, lineAll := 0, uint64(0)
		for word := range lex.words(line) {
			n, ok := parseNumber(word, style.radix)
			if !ok && word[0] != '@' {
				lineMost, bad = 0, bad+1
				break
			}
			lineMost, lineAll = max(lineMost, n.digits), lineAll|n.magnitude()
		}
		if lineMost == 0 {
			continue
		}
		if good++; good == maybeTitle+1 && lex.in.number > maybeTitle && len(sample) > 4096 {
			most, all = 0, 0
		}
		most, all = max(most, lineMost), all|lineAll
	}
	sizeOf := func(n int) int { return 1 << bits.Len(uint(max(n-1, 0)/8)) }
	byValue := sizeOf(bits.Len64(all))
	switch {
	case most == 0:
		return nil
	case style.radix == 16 && most > 16:
		return []int{0}
	case style.radix == 16:
		return slices.Compact([]int{sizeOf(4 * most), byValue})
	case style.radix == 2 && most <= 64:
		return slices.Compact([]int{sizeOf(most), byValue})
	case most <= 20:
		return []int{byValue}
	}
	return nil
}

// findTitle counts the lines above the data, and reports whether there is any.
func (s *hexStyle) findTitle(sample []byte) bool {
	const settled = 3 // lines of numbers that a title cannot hold
	lex := hexLexer{hexStyle: *s, in: newLines(bytes.NewReader(sample))}
	good, since := 0, 0
	for good < settled && s.title <= maxTitle {
		line, err := lex.in.next()
		if err != nil {
			break
		}
		if data, err := lex.convert(nil, line); len(data) > 0 {
			good, since = good+1, since+1
			if len(data) > 16 {
				break
			}
		} else if err != nil {
			s.title, since = lex.in.number, 0
		}
	}
	return since > 0
}

// openHex returns the bytes of a list of numbers.
func (f *Reader) openHex(r io.Reader, style *hexStyle) payload {
	f.describe("%s text", radixNames[style.radix])
	if style.size > 1 {
		f.describe("%d bytes to a number", style.size)
	}
	lex := &hexLexer{hexStyle: *style, in: newLines(r)}
	var after trailer
	fill := func(dst []byte) ([]byte, error) {
		for len(dst) < batch {
			line, err := lex.in.next()
			if errors.Is(err, io.EOF) {
				after.end(f)
				lex.unknowns.end(f)
			}
			if err != nil {
				return dst, err
			}
			before := len(dst)
			switch dst, err = lex.convert(dst, line); {
			case lex.in.number <= style.title:
				dst, lex.count, lex.placed = dst[:before], 0, false
			case err != nil:
				after.note(lex.in.number, err)
			case after.err != nil && len(dst) > before:
				return dst[:before], after.err
			}
		}
		return dst, nil
	}
	return payload{&producer{fill: fill}, packingsOf(style.size)}
}

// hexLexer reads numbers line by line.
type hexLexer struct {
	hexStyle
	in       *lines
	inBlock  bool // of a comment
	skipping int  // the number of a line whose rest is a comment
	unknowns unknowns

	count, origin uint64 // numbers since the first address, and that address
	placed        bool
}

// isSpace marks what lies between numbers. C's braces and a spreadsheet's
// quotes count as such.
var isSpace = func() (t [256]bool) {
	for _, c := range []byte(separators + "{}[]\"\f\v\xc2\xa0") {
		t[c] = true
	}
	return t
}()

// words yields the words of a line, less comments and any address column.
func (l *hexLexer) words(line []byte) func(yield func([]byte) bool) {
	return func(yield func([]byte) bool) {
		if l.skipping == l.in.number {
			return
		}
		if l.addressed {
			line = dumpColumns(line)
		}
		for i := 0; i < len(line); {
			switch rest := line[i:]; {
			case l.inBlock:
				end := bytes.Index(rest, []byte("*/"))
				if end < 0 {
					return
				}
				l.inBlock, i = false, i+end+2
			case isSpace[rest[0]]:
				i++
			case rest[0] == '#' || len(rest) > 1 && rest[0] == rest[1] && (rest[0] == '/' || rest[0] == '-'):
				l.skipping = l.in.number
				return
			case len(rest) > 1 && rest[0] == '/' && rest[1] == '*':
				l.inBlock, i = true, i+2
			default:
				n := 1
				for n < len(rest) && !isSpace[rest[n]] && rest[n] != '/' && rest[n] != '#' {
					n++
				}
				if i += n; !yield(rest[:n]) {
					return
				}
			}
		}
	}
}

// dumpColumns returns the numbers of a line of xxd, hexdump or od, without the
// address before them and the characters after.
func dumpColumns(line []byte) []byte {
	line = bytes.TrimLeft(line, " \t")
	end := bytes.IndexAny(line, ": \t")
	if end < 0 {
		end = len(line)
	}
	if _, ok := parseNumber(line[:end], 16); !ok {
		return line
	}
	line = line[min(end+1, len(line)):]
	seen := 0
	for i, c := range line {
		if c == '|' || c == '>' || bytes.HasPrefix(line[i:], []byte("  ")) && len(bytes.TrimLeft(line[i:], " ")) <= seen/2 {
			return line[:i]
		}
		if digits[c] < 16 {
			seen++
		}
	}
	return line
}

// convert appends the bytes of a line, or nothing if it is not all data.
func (l *hexLexer) convert(dst, line []byte) (_ []byte, err error) {
	before := len(dst)
	for word := range l.words(line) {
		if dst, err = l.word(dst, word); err != nil {
			return dst[:before], err
		}
	}
	return dst, nil
}

func (l *hexLexer) word(dst, word []byte) ([]byte, error) {
	if word[0] == '@' {
		return dst, l.address(word)
	}
	if l.size == 0 {
		run, _ := bare(word, 16)
		if more, err := hex.AppendDecode(dst, run); err == nil {
			return more, nil
		}
		return dst, fmt.Errorf("line %d: %s is not whole bytes in hex", l.in.number, quote(word))
	}
	n, ok := parseNumber(word, l.radix)
	switch {
	case !ok && string(word) == "*":
		return dst, fmt.Errorf("line %d: * stands for lines that were left out; dump the file again with -v", l.in.number)
	case !ok:
		return dst, fmt.Errorf("line %d: %s is not a %s number", l.in.number, quote(word), radixNames[l.radix])
	case bits.Len64(n.magnitude()) > 8*l.size || n.digits > 16 && l.radix == 16:
		return dst, fmt.Errorf("line %d: %s is wider than the %d-bit numbers before it", l.in.number, quote(word), 8*l.size)
	}
	l.count++
	l.unknowns.add(n.unknown)
	return appendValue(dst, n.value, l.size), nil
}

// address checks that an address for $readmemh leaves no gap. It may count
// numbers or bytes.
func (l *hexLexer) address(word []byte) error {
	n, ok := parseNumber(word[1:], 16)
	switch {
	case !ok:
		return fmt.Errorf("line %d: %s is not an address", l.in.number, quote(word))
	case !l.placed || l.count == 0:
		l.placed, l.origin = true, n.value-l.count
	case n.value != l.origin+l.count && n.value != l.origin+l.count*uint64(l.size) && l.size != 0:
		return fmt.Errorf("line %d: address %s breaks the stream, which had reached @%x; dump one unbroken range",
			l.in.number, quote(word), l.origin+l.count)
	}
	return nil
}
