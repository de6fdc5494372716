// This example sends a source to browsers over WebRTC, as H.264.
//
//	go run -C examples/webrtc .              a simulated camera
//	go run -C examples/webrtc . usbvision    any source
//
// It prints the address of a page that plays the video. The encoder needs cgo
// and a C++ compiler, which is why the example is a module of its own.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"time"

	"github.com/fieldgrab/fieldgrab"
	"github.com/fieldgrab/fieldgrab/pion"
)

const defaultSource = "sim:ov511"

func main() {
	address := flag.String("listen", "127.0.0.1:8657", "serve the page and the video at this `IP:PORT`")
	flag.Parse()
	listener, err := net.Listen("tcp", *address)
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = run(ctx, cmp.Or(flag.Arg(0), defaultSource), listener)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, source string, listener net.Listener) error {
	defer listener.Close()
	address := listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		return errors.New("-listen needs the one IP address at which browsers reach this computer")
	}
	camera, err := pion.Register(ctx, source, fieldgrab.WithReconnect())
	if err != nil {
		return err
	}
	defer camera.Close()
	track, codecs, err := openTrack(camera)
	if err != nil {
		return err
	}
	defer track.Close()

	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	track.OnEnded(stop)
	peers, err := newPeers(track, codecs, address)
	if err != nil {
		return err
	}
	defer peers.close()

	server := &http.Server{Handler: peers.handler(), ReadTimeout: 30 * time.Second}
	defer server.Close()
	go func() { stop(server.Serve(listener)) }()
	fmt.Printf("%s is at http://%v/\n", camera.Label(), address)

	<-ctx.Done()
	if err := context.Cause(ctx); !errors.Is(err, context.Canceled) && !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
