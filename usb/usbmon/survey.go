package usbmon

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/urb"
	"github.com/fieldgrab/fieldgrab/usb"
)

// Together these bound what a recording can make us keep, to 64 MiB.
const (
	maxVisits         = 1024
	maxConfigurations = 8       // as in Linux
	maxDescriptorSize = 8 << 10 // of one configuration
)

// visit is one plugging-in of a device.
type visit struct {
	place       place
	first, last int64 // counts of transfers
	streamed    int64 // bytes

	device         []byte
	configurations [maxConfigurations][]byte
	configuration  uint8
}

// recorded is one device, over all its visits.
type recorded struct {
	info     usb.Info
	visits   []*visit
	streamed int64
}

// survey reads a whole recording to find its devices.
func survey(s *scanner) ([]*recorded, error) {
	var visits []*visit
	present := map[place]*visit{}
	for {
		err := s.next()
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			break
		} else if err != nil {
			return nil, err
		}
		if s.place.address == 0 { // where every device answers until it has an address
			continue
		}
		v := present[s.place]
		if v == nil || v.replacedBy(&s.transfer) {
			if len(visits) == maxVisits {
				return nil, fmt.Errorf("%w: more than %d devices", capture.ErrInvalid, maxVisits)
			}
			v = &visit{place: s.place, first: s.count}
			present[s.place], visits = v, append(visits, v)
		}
		v.last = s.count
		v.observe(&s.transfer)
	}
	switch c := s.container; {
	case c.sawUSB:
		return gather(visits), nil
	case len(c.links) == 0:
		return nil, fmt.Errorf("it is cut short before its first record: %w", io.ErrUnexpectedEOF)
	default:
		return nil, fmt.Errorf("%w: its link type is %d, not usbmon's %d or %d; record on Linux from a usbmon interface, or with \"fieldgrab capture --record\"",
			capture.ErrUnsupported, c.links[0], linkShort, linkLong)
	}
}

// descriptor returns the type and the index of the descriptor that t has read, or zeros.
func descriptor(t *usb.Transfer) (kind, index uint8) {
	if t.Type != usb.Control || t.Err != nil || t.Endpoint != 0 || t.Setup.RequestType != usb.In || t.Setup.Request != urb.GetDescriptor {
		return 0, 0
	}
	return uint8(t.Setup.Value >> 8), uint8(t.Setup.Value)
}

// replacedBy reports whether t shows that another device has been given v's address.
func (v *visit) replacedBy(t *usb.Transfer) bool {
	kind, _ := descriptor(t)
	return kind == urb.DeviceDescriptor && len(t.Data) >= urb.DeviceSize && v.device != nil && urb.ID(t.Data) != urb.ID(v.device)
}

func (v *visit) observe(t *usb.Transfer) {
	switch kind, index := descriptor(t); {
	case kind == urb.DeviceDescriptor && len(t.Data) >= urb.DeviceSize:
		v.device = bytes.Clone(t.Data[:urb.DeviceSize])
	case kind == urb.ConfigurationDescriptor && index < maxConfigurations && len(t.Data) > len(v.configurations[index]):
		v.configurations[index] = bytes.Clone(prefix(t.Data, maxDescriptorSize))
	case t.Type == usb.Control && t.Err == nil && t.Setup.RequestType == 0 && t.Setup.Request == urb.SetConfiguration:
		v.configuration = uint8(t.Setup.Value)
	case t.Type != usb.Interrupt:
		for _, p := range t.Packets {
			v.streamed += int64(len(p.Data))
		}
	}
}

func (v *visit) isHub() bool {
	const atClass, hubClass = 4, 9 // USB 2.0 table 9-8 and section 11.23.1
	return v.device != nil && v.device[atClass] == hubClass
}

func (v *visit) info() usb.Info {
	info := usb.Info{ID: urb.ID(v.device), Bus: int(v.place.bus), Address: int(v.place.address), Configuration: v.configuration}
	if v.device != nil {
		info.Descriptors = append(bytes.Clone(v.device), bytes.Join(v.configurations[:], nil)...)
	}
	if configs := info.Configurations(); info.Configuration == 0 && len(configs) > 0 {
		info.Configuration = configs[0].Value
	}
	return info
}

// gather takes a device that arrives after one with its id has fallen silent
// for the same device, plugged in again.
func gather(visits []*visit) []*recorded {
	var devices []*recorded
	for _, v := range visits {
		if v.isHub() {
			continue
		}
		i := slices.IndexFunc(devices, func(d *recorded) bool {
			return v.device != nil && d.info.ID == urb.ID(v.device) && d.visits[len(d.visits)-1].last < v.first && d.streamed > 0
		})
		if i < 0 {
			i, devices = len(devices), append(devices, &recorded{info: v.info()})
		}
		devices[i].visits = append(devices[i].visits, v)
		devices[i].streamed += v.streamed
	}
	slices.SortStableFunc(devices, func(a, b *recorded) int { return cmp.Compare(b.streamed, a.streamed) })
	return devices
}
