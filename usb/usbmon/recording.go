package usbmon

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"

	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/text"
	"github.com/fieldgrab/fieldgrab/usb"
)

// Recording is an open file of recorded traffic.
type Recording struct {
	name    string
	file    io.ReaderAt
	devices []*recorded
	close   func() error
}

// Open opens a recording and reads it once, to find its devices. The path "-"
// is standard input. That, like any other pipe, is first read to its end, into
// a temporary file.
//
// A recording that is cut short opens, and its traffic ends in io.ErrUnexpectedEOF.
func Open(path string) (*Recording, error) {
	r := &Recording{name: text.Clean(path)}
	if path == "-" {
		r.name = "standard input"
	}
	file, closeFile, err := openSeekable(path)
	if err != nil {
		return nil, r.wrap(err)
	}
	r.close = sync.OnceValue(closeFile)
	if err := r.load(file); err != nil {
		r.Close()
		return nil, r.wrap(err)
	}
	return r, nil
}

func (r *Recording) load(file io.ReaderAt) error {
	s, err := newScanner(file)
	if err != nil {
		return err
	}
	r.file = file
	r.devices, err = survey(s)
	return err
}

func (r *Recording) wrap(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		err = capture.ErrNotFound
	} else if errors.Is(err, fs.ErrPermission) {
		err = capture.ErrPermission
	} else if pathErr := (*fs.PathError)(nil); errors.As(err, &pathErr) && text.Clean(pathErr.Path) == r.name {
		err = pathErr.Err
	}
	return fmt.Errorf("usbmon: %s: %w", r.name, err)
}

func openSeekable(path string) (file *os.File, closeFile func() error, err error) {
	if path == "-" {
		return spool(os.Stdin)
	}
	if file, err = os.Open(path); err != nil {
		return nil, nil, err
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return file, file.Close, nil
	}
	defer file.Close()
	return spool(file)
}

// spool copies a stream to a temporary file.
func spool(stream io.Reader) (file *os.File, closeFile func() error, err error) {
	r := bufio.NewReader(stream)
	if head, err := r.Peek(ngFraming); err != nil && !errors.Is(err, io.EOF) {
		return nil, nil, err
	} else if !Detect(head) && !isGzip(head) {
		return nil, nil, errNotRecording
	}
	if file, err = os.CreateTemp("", "fieldgrab-*.pcap"); err != nil {
		return nil, nil, fmt.Errorf("make a temporary copy: %s", err.Error())
	}
	closeFile = file.Close
	if os.Remove(file.Name()) != nil { // Windows cannot remove an open file
		closeFile = func() error { return errors.Join(file.Close(), os.Remove(file.Name())) }
	}
	if _, err := io.Copy(file, r); err != nil {
		return nil, nil, errors.Join(fmt.Errorf("make a temporary copy: %w", err), closeFile())
	}
	return file, closeFile, nil
}

// Devices lists the devices other than hubs, the one that sent the most
// isochronous and bulk data first. One that streams, is unplugged and comes back
// is listed once, at its first address. A recording tells no port and no speed.
func (r *Recording) Devices() []usb.Info {
	infos := make([]usb.Info, len(r.devices))
	for i, d := range r.devices {
		infos[i] = d.info
	}
	return infos
}

// Traffic returns the traffic of one of [Recording.Devices]; any other device
// has none. Closing it closes the recording.
func (r *Recording) Traffic(info usb.Info) usb.Traffic {
	for _, d := range r.devices {
		if d.info.Bus == info.Bus && d.info.Address == info.Address && d.info.ID == info.ID {
			return &traffic{recording: r, device: d}
		}
	}
	return &traffic{recording: r, device: &recorded{info: info}}
}

// Close closes the file. It may be called twice.
func (r *Recording) Close() error { return r.close() }

type traffic struct {
	recording *Recording
	device    *recorded
	scanner   *scanner // nil at the start
	visits    []*visit // those that are not over
	err       error
}

func (t *traffic) Info() usb.Info { return t.device.info }
func (t *traffic) Close() error   { return t.recording.Close() }

func (t *traffic) Rewind() error {
	t.scanner, t.err = nil, nil
	return nil
}

func (t *traffic) Next() (*usb.Transfer, error) {
	if t.scanner == nil && t.err == nil {
		t.visits = t.device.visits
		t.scanner, t.err = newScanner(t.recording.file)
	}
	for s := t.scanner; t.err == nil; {
		if t.err = s.next(); t.err != nil {
			break
		}
		for len(t.visits) > 0 && t.visits[0].last < s.count {
			t.visits = t.visits[1:]
		}
		if len(t.visits) > 0 && t.visits[0].first <= s.count && t.visits[0].place == s.place {
			return &s.transfer, nil
		}
	}
	if errors.Is(t.err, io.EOF) {
		return nil, io.EOF
	}
	return nil, t.recording.wrap(t.err)
}
