//go:build !linux

package firewire

import (
	"fmt"

	"github.com/fieldgrab/fieldgrab/capture"
)

var errSystem = fmt.Errorf("firewire: %w: IEEE 1394 works on Linux only", capture.ErrUnsupported)

func list() ([]Info, error) { return nil, errSystem }

func open(string) (Node, error) { return nil, errSystem }
