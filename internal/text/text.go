// Package text makes strings from devices and files safe to show, and words
// lists for error messages.
package text

import (
	"strings"
	"unicode"
)

// Clean replaces invalid UTF-8 and everything unprintable, terminal escapes
// and direction overrides included, with U+FFFD.
func Clean(s string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, s)
}

// Or words a list of choices as "a, b or c".
func Or[S ~string](choices []S) string {
	var b strings.Builder
	for i, c := range choices {
		switch {
		case i == 0:
		case i == len(choices)-1:
			b.WriteString(" or ")
		default:
			b.WriteString(", ")
		}
		b.WriteString(string(c))
	}
	return b.String()
}
