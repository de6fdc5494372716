package fieldgrab

import (
	"context"
	"os"

	"github.com/fieldgrab/fieldgrab/bt656"
	"github.com/fieldgrab/fieldgrab/capture"
	"github.com/fieldgrab/fieldgrab/internal/dumpname"
)

func bt656Driver() driver { return driver{name: "bt656", connect: bt656Dump} }

func bt656Dump(r *request) opener {
	opts := dumpname.Options(r.opts)
	opts.Logger = r.log
	return func(ctx context.Context) (capture.Device, error) {
		file, err := dumpname.Open(r.arg, os.Stdin)
		if err != nil {
			return nil, fileError(err)
		}
		dev, err := bt656.Open(ctx, file, opts)
		if err != nil {
			return nil, err
		}
		return dev, nil
	}
}
