package ov511

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/usb"
)

// alternates are the interface's settings that the driver uses.
type alternates struct {
	// idle reserves nothing. On the OV511 it is 7: setting 0 takes 992 bytes.
	idle uint8
	// video has the largest packets first.
	video []alternate
}

type alternate struct {
	number  uint8
	payload int // a packet, less its number
}

// findAlternates reads the descriptors. It keeps only settings with room for a
// packet number, without which a lost packet would go unnoticed.
func findAlternates(info usb.Info, bandwidth int) (alternates, error) {
	var found alternates
	smallest, hasIdle := 0, false
	for _, s := range info.Settings() {
		e, _ := s.Endpoint(videoEndpoint)
		switch size := e.MaxPacketSize; {
		case s.Interface != videoInterface:
		case size == 0:
			found.idle, hasIdle = s.Alternate, true
		case size%groupSize == 1 && size > groupSize && size <= largestPayload+1:
			if smallest == 0 || size < smallest {
				smallest = size
			}
			if bandwidth == 0 || size <= bandwidth {
				found.video = append(found.video, alternate{s.Alternate, size - 1})
			}
		}
	}
	switch {
	case !hasIdle || smallest == 0:
		return found, fmt.Errorf("%w: the descriptors are not those of an OV511", capture.ErrUnsupported)
	case len(found.video) == 0:
		return found, fmt.Errorf("%w: a bandwidth of %d bytes a millisecond; this bridge needs at least %d", capture.ErrInvalid, bandwidth, smallest)
	}
	slices.SortFunc(found.video, func(a, b alternate) int { return cmp.Compare(b.payload, a.payload) })
	return found, nil
}
