// Package decode turns the bitstreams and pixel layouts of old video hardware
// into Go images.
//
// Every function is pure: it does no I/O, never allocates and never panics. It
// takes the picture's size from the destination, honours its strides, and
// returns an error on short or malformed input.
package decode

import "errors"

// Errors that the functions of this package return.
var (
	// ErrTruncated means that the data ended before the picture was complete.
	ErrTruncated = errors.New("decode: data ends before the picture does")
	// ErrCorrupt means that the data breaks the rules of its format.
	ErrCorrupt = errors.New("decode: malformed data")
	// ErrImage means that an image has a size or layout that the format cannot fill.
	ErrImage = errors.New("decode: image has the wrong size or layout for this format")
)
