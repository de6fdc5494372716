package bt656_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"os/exec"
	"regexp"
	"slices"
	"testing"

	"github.com/fieldgrab/fieldgrab/bt656"
	"github.com/fieldgrab/fieldgrab/capture"
)

// drawWave fills a line with grey, whose level from 0 to 1 is a function of the
// sample. It is smoothed over a sample each way, as a decoder's filter would.
func drawWave(line []byte, level func(x float64) float64) {
	for x := range 720 {
		at := float64(x)
		line[2*x], line[2*x+1] = 0x80, byte(16+219*(level(at-0.7)+2*level(at)+level(at+0.7))/4)
	}
}

// drawCaption draws two bytes as CEA-608 has them, from a given sample on.
func drawCaption(line []byte, start float64, a, b byte) {
	data := uint32(0b100) | uint32(a)<<3 | uint32(b)<<11
	drawWave(line, func(x float64) float64 {
		switch bit := (x - start) * 32 / 858; {
		case bit < -0.25:
			return 0
		case bit < 6.5:
			return (1 + math.Sin(2*math.Pi*bit)) / 4
		default:
			return float64(data>>int(bit-6.5)&1) / 2
		}
	})
}

func oddParity(b byte) byte { return b | byte(1-bits.OnesCount8(b)&1)<<7 }

// captionPairs holds "Hi ♪é", with its commands sent twice, and text for channel 2.
var captionPairs = [][2]byte{{0x14, 0x20}, {0x14, 0x20}, {'H', 'i'}, {' ', 0}, {0x11, 0x37}, {0x11, 0x37}, {0x5c, 0}, {0x1c, 0x20}, {'n', 'o'}}

func captioned(start float64) []byte {
	dump := ntsc.frames(len(captionPairs))
	for frame, p := range captionPairs {
		drawCaption(dump[ntsc.video(frame, 21):], start, oddParity(p[0]), oddParity(p[1]))
		drawCaption(dump[ntsc.video(frame, 284):], start, oddParity('x'), oddParity('x'))
	}
	return dump
}

func TestCaptions(t *testing.T) {
	for _, start := range []float64{13, 20, 27} {
		want := bt656.Captions{Lines: 2 * int64(len(captionPairs)), Text: "Hi ♪é"}
		if got := inspect(t, captioned(start), nil).Captions; got != want {
			t.Errorf("from sample %v: captions = %+v, want %+v", start, got, want)
		}
	}
	dump := ntsc.frames(2)
	if got := inspect(t, dump, nil).Captions; got != (bt656.Captions{}) {
		t.Errorf("a picture has the captions %+v", got)
	}
	drawCaption(dump[ntsc.video(1, 21):], 20, oddParity('a'), oddParity('b')^0x80)
	if got := inspect(t, dump, nil).Captions; got.Text != "a█" || got.Errors != 1 {
		t.Errorf("with wrong parity, captions = %+v", got)
	}
}

// The lines that TestCaptions draws are ones that another decoder reads too.
func TestFFmpegReadsTheSameCaptions(t *testing.T) {
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		t.Skip(err)
	}
	dump := captioned(20)
	var lines []byte
	var want, got []string
	for frame, p := range captionPairs {
		lines = append(lines, bytes.Repeat(dump[ntsc.video(frame, 21):][:1440], 2)...)
		want = append(want, fmt.Sprintf("%02X%02X", oddParity(p[0]), oddParity(p[1])))
	}
	cmd := exec.CommandContext(t.Context(), "ffmpeg", "-v", "error", "-f", "rawvideo", "-pix_fmt", "uyvy422", "-s", "720x2", "-i", "-",
		"-vf", "readeia608,metadata=print:file=-", "-f", "null", "-")
	cmd.Stdin = bytes.NewReader(lines)
	out, err := cmd.CombinedOutput()
	for _, m := range regexp.MustCompile(`readeia608\.0\.cc=0x(\w+)`).FindAllSubmatch(out, -1) {
		got = append(got, string(m[1]))
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("ffmpeg read %v, want %v: %v\n%s", got, want, err, out)
	}
}

func drawWSS(line []byte, start float64, value int) {
	elements := fmt.Sprintf("%029b%024b", 0x1f1c71c7, 0x1e3c1f)
	for bit := range 14 {
		elements += []string{"000111", "111000"}[value>>bit&1]
	}
	drawWave(line, func(x float64) float64 {
		if i := int(math.Floor((x - start) * 5 / 13.5)); i >= 0 && i < len(elements) && elements[i] == '1' {
			return 0.7
		}
		return 0
	})
}

func TestWideScreenSignalling(t *testing.T) {
	dump := pal.frames(4)
	drawWSS(dump[pal.video(0, 23):], 16, 0x8)
	drawWSS(dump[pal.video(1, 23):], 13.3, 0x107)
	drawWSS(dump[pal.video(2, 23):], 19.5, 0xb)
	drawWSS(dump[pal.video(3, 23):], 16, 0xf) // its parity is wrong
	if got, want := inspect(t, dump, nil).WSS, []string{"4:3", "16:9 anamorphic", "16:9 letterbox, centre"}; !slices.Equal(got, want) {
		t.Errorf("WSS = %q, want %q", got, want)
	}
	frames, _ := play(t, dump, nil, capture.Config{})
	for i, num := range []int{12, 16, 12, 12} {
		if want := (capture.Ratio{Num: num, Den: 11}); frames[i].Aspect != want {
			t.Errorf("frame %d has the aspect %v, want %v", i+1, frames[i].Aspect, want)
		}
	}
}

// packet returns an ancillary packet of BT.1364, in 16-bit words.
func packet(did, sdid byte, data ...byte) (words []byte) {
	list, sum := []uint16{0, 0x3ff, 0x3ff}, uint16(0)
	for _, b := range append([]byte{did, sdid, byte(len(data))}, data...) {
		parity := uint16(bits.OnesCount8(b) & 1)
		list, sum = append(list, uint16(b)|0x200>>parity), (sum+uint16(b)+parity<<8)&0x1ff
	}
	words, _ = binary.Append(nil, binary.LittleEndian, append(list, sum|(1-sum>>8)<<9))
	return words
}

func TestAncillaryPackets(t *testing.T) {
	dump := deepWriters["16le"](palFrame)
	first, second, blank := pal.eav(0, 10)+4, packet(0x41, 0x05, 1, 2, 3, 4, 5, 6, 7, 8), pal.video(0, 12)
	copy(dump[2*first:], append(packet(0x61, 0x02, 0x8c, 0x80, 0x80), second...))
	copy(dump[2*blank:], second)
	second[20] ^= 1
	copy(dump[2*(pal.eav(0, 320)+4):], second)

	r := inspect(t, dump, nil)
	want := []bt656.Packets{
		{DID: 0x61, SDID: 2, Name: "CEA-608 captions", Count: 1, Offset: int64(first), Line: 10},
		{DID: 0x41, SDID: 5, Name: "active format description", Count: 2, Offset: int64(first + 10), Line: 10},
	}
	if !slices.Equal(r.Packets, want) || len(r.Faults) != 1 || r.Faults[0].Kind != "packet" || r.Faults[0].Line != 320 || r.Frames != 1 {
		t.Errorf("packets = %+v, faults = %+v", r.Packets, r.Faults)
	}
}

func TestSlicedDataOfADecoderChip(t *testing.T) {
	dump, at := bytes.Clone(palFrame), pal.eav(0, 8)+4
	copy(dump[at:], []byte{0, 0xff, 0xff, 0x91, 0x42, 0x41, 7, 0, 0x94, 0x2c, 0x55, 1})
	want := []bt656.Packets{{DID: 0x91, SDID: 0x42, Name: "sliced VBI data", Count: 1, Offset: int64(at), Line: 8}}
	if r := inspect(t, dump, nil); !slices.Equal(r.Packets, want) || len(r.Faults) != 0 {
		t.Errorf("packets = %+v, faults = %+v", r.Packets, r.Faults)
	}
}
