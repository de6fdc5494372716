package output

import "github.com/fieldgrab/fieldgrab/capture"

type webcamWriter struct {
	path string
	rate capture.Ratio
}

func (w *webcamWriter) Write(*capture.Frame) error { return capture.ErrUnsupported }
func (w *webcamWriter) Close() error               { return nil }
