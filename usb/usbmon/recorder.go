package usbmon

import (
	"encoding/binary"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/fieldgrab/fieldgrab/internal/urb"
	"github.com/fieldgrab/fieldgrab/usb"
)

// Recorder writes the traffic of devices to one pcapng file. It is safe for
// concurrent use. It holds nothing back between transfers, so it needs no
// closing, and the file of a program that was killed is still readable.
type Recorder struct {
	mu   sync.Mutex
	out  io.Writer
	file *pcapgo.NgWriter // nil until the first record
	err  error
	ids  uint64
	buf  []byte
}

// NewRecorder returns a recorder that writes to w, from its first [Recorder.Wrap] on.
func NewRecorder(w io.Writer) *Recorder { return &Recorder{out: w} }

// Err returns the write error that ended the recording, or nil.
func (r *Recorder) Err() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.err
}

// write writes the record in r.buf. The caller holds the lock.
func (r *Recorder) write(at time.Time) {
	if r.err != nil {
		return
	}
	var err error
	if r.file == nil {
		r.file, err = pcapgo.NewNgWriterInterface(r.out,
			pcapgo.NgInterface{Name: "usbmon0", LinkType: linkLong, SnapLength: maxRecord},
			pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "fieldgrab"}})
	}
	if err == nil {
		err = r.file.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(r.buf), Length: len(r.buf)}, r.buf)
	}
	r.fail(err)
}

func (r *Recorder) fail(err error) {
	if err != nil {
		r.err = fmt.Errorf("usbmon: write the recording: %w", err)
	}
}

// transfer runs f, which writes the records of the transfer with the given id.
func (r *Recorder) transfer(f func(id uint64)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ids++
	f(r.ids)
	if r.err == nil {
		r.fail(r.file.Flush())
	}
}

func (r *Recorder) writeRecord(rec *record, data []byte) {
	r.buf = append(rec.appendHeader(r.buf[:0], len(data), 0), data...)
	r.write(rec.time)
}

// exchange is a finished control transfer.
type exchange struct {
	start, end time.Time
	endpoint   uint8
	setup      usb.Setup
	data       []byte
	moved      int
	err        error
}

func (r *Recorder) control(at place, x exchange) {
	r.transfer(func(id uint64) {
		moved := min(max(x.moved, 0), len(x.data))
		out, in := x.data, x.data[:0]
		if x.setup.RequestType&usb.In != 0 {
			out, in = nil, x.data[:moved]
		}
		rec := record{
			id: id, event: submitted, kind: usb.Control, endpoint: x.endpoint | x.setup.RequestType&usb.In, place: at,
			time: x.start, status: urb.InProgress, length: uint32(len(x.data)), hasSetup: true,
		}
		urb.AppendSetup(rec.setup[:0], x.setup, len(x.data))
		r.writeRecord(&rec, out)
		rec.event, rec.time, rec.status, rec.length, rec.hasSetup = completed, x.end, urb.StatusOf(x.err), uint32(moved), false
		r.writeRecord(&rec, in)
	})
}

func (r *Recorder) bulk(at place, endpoint uint8, size int, p usb.Packet) {
	r.transfer(func(id uint64) {
		rec := record{id: id, event: submitted, kind: usb.Bulk, endpoint: endpoint, place: at, time: p.Time, status: urb.InProgress, length: uint32(size)}
		r.writeRecord(&rec, nil)
		rec.event, rec.status, rec.length = completed, urb.StatusOf(p.Err), uint32(len(p.Data))
		r.writeRecord(&rec, p.Data)
	})
}

// isochronous writes only completions, since a pipe does not show its submissions.
func (r *Recorder) isochronous(at place, endpoint uint8, all []usb.Packet) {
	r.transfer(func(id uint64) {
		for first := 0; first < len(all); first += maxDescriptors { // slices.Chunk would allocate
			packets := all[first:min(first+maxDescriptors, len(all))]
			rec := record{
				id: id, event: completed, kind: usb.Isochronous, endpoint: endpoint, place: at,
				time: packets[len(packets)-1].Time, packetCount: uint32(len(packets)),
			}
			var failed uint32
			for _, p := range packets {
				rec.length += uint32(len(p.Data))
				if p.Err != nil {
					failed++
				}
			}
			r.buf = rec.appendHeader(r.buf[:0], len(packets)*descriptorSize+int(rec.length), failed)
			var offset uint32
			for _, p := range packets {
				for _, word := range [...]uint32{uint32(urb.StatusOf(p.Err)), offset, uint32(len(p.Data)), 0} {
					r.buf = binary.LittleEndian.AppendUint32(r.buf, word)
				}
				offset += uint32(len(p.Data))
			}
			for _, p := range packets {
				r.buf = append(r.buf, p.Data...)
			}
			r.write(rec.time)
		}
	})
}
