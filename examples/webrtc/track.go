package main

import (
	"github.com/pion/mediadevices"
	"github.com/pion/mediadevices/pkg/codec"
	"github.com/pion/mediadevices/pkg/codec/openh264"
	"github.com/pion/mediadevices/pkg/io/video"
	"github.com/pion/mediadevices/pkg/prop"

	"github.com/fieldgrab/fieldgrab/pion"
)

// openTrack starts a camera in its default mode. The track encodes H.264 for
// each of its readers.
func openTrack(camera *pion.Registration) (mediadevices.Track, *mediadevices.CodecSelector, error) {
	h264, err := openh264.NewParams()
	if err != nil {
		return nil, nil, err
	}
	h264.BitRate = 1_500_000
	// A slow source's pictures are repeated, five times a second.
	rate := max(camera.Device().Modes()[0].Rate.Float(), 5)
	codecs := mediadevices.NewCodecSelector(mediadevices.WithVideoEncoders(withRate{&h264, float32(rate)}))

	media, err := mediadevices.GetUserMedia(mediadevices.MediaStreamConstraints{
		Video: func(c *mediadevices.MediaTrackConstraints) { c.DeviceID = prop.StringExact(camera.ID()) },
		Codec: codecs,
	})
	if err != nil {
		return nil, nil, err
	}
	return media.GetVideoTracks()[0], codecs, nil
}

// withRate tells an encoder the frame rate. mediadevices tells it 0, and
// openh264 then overshoots its bit rate many times over.
type withRate struct {
	codec.VideoEncoderBuilder
	rate float32
}

func (w withRate) BuildVideoEncoder(r video.Reader, p prop.Media) (codec.ReadCloser, error) {
	p.FrameRate = w.rate
	return w.VideoEncoderBuilder.BuildVideoEncoder(r, p)
}
