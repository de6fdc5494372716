package main

import (
	"errors"
	"image"
	"image/draw"

	"github.com/fieldgrab/fieldgrab/bench/internal/peer"
	"github.com/fieldgrab/fieldgrab/decode"
)

func uyvyContest(ratio image.YCbCrSubsampleRatio) func(*contest, *inputs) error {
	return func(c *contest, in *inputs) error {
		src, dst := pack(in.tiled(pal, image.YCbCrSubsampleRatio422, 0), "UYVY"), newYCbCr(pal, ratio)
		scaler, err := peer.NewSwscale(dst)
		if err != nil {
			return err
		}
		c.cleanup(scaler.Close)
		ours := func() error { return decode.UYVY(dst, src) }
		libyuv := func() error { return peer.LibyuvUYVY(dst, src) }
		swscale := func() error { return scaler.UYVY(src) }
		c.ours = onThread(ours)
		c.beside("the faster of libyuv and libswscale", goals{assembly: 1}, onThread(libyuv), onThread(swscale))

		rounding := 0
		if ratio == image.YCbCrSubsampleRatio420 {
			rounding = 1 // libswscale rounds the mean of two rows down
		}
		return errors.Join(agreeIn("libyuv", ours, libyuv, 0, planes(dst)...), agreeIn("libswscale", ours, swscale, rounding, planes(dst)...))
	}
}

func rgbaContest(size image.Point, r decode.Range) func(*contest, *inputs) error {
	return func(c *contest, in *inputs) error {
		src, dst := in.tiled(size, image.YCbCrSubsampleRatio420, 0), image.NewRGBA(image.Rectangle{Max: size})
		ours := func() error { return decode.RGBA(dst, src, r) }
		libyuv := func() error { return peer.LibyuvRGBA(dst, src, r == decode.FullRange) }
		standard := func() error {
			draw.Draw(dst, dst.Rect, src, image.Point{}, draw.Src)
			return nil
		}
		c.ours = onThread(ours)
		c.beside("libyuv", goals{assembly: 1}, onThread(libyuv))
		c.beside("`image/draw`", goals{purego: 1.5}, onThread(standard))

		// libyuv's weights have 6 bits of fraction, and ours have 14. In studio
		// range it also takes 2 for blue's 2.017. image/draw knows only full range.
		if r == decode.StudioRange {
			return agreeIn("libyuv", ours, libyuv, 3, dst.Pix)
		}
		return errors.Join(agreeIn("libyuv", ours, libyuv, 1, dst.Pix), agreeIn("image/draw", ours, standard, 1, dst.Pix))
	}
}

func yuv411Contest(c *contest, in *inputs) error {
	src := pack(in.tiled(vga, image.YCbCrSubsampleRatio411, 0), "UYYVYY")
	dst, uyvy := newYCbCr(vga, image.YCbCrSubsampleRatio411), newBuffer(2*vga.X*vga.Y)
	ours := func() error { return decode.UYYVYY(dst, src) }
	theirs := func() error { return peer.DC1394YUV411(uyvy, src, vga) }
	c.ours = onThread(ours)
	c.beside("libdc1394, to UYVY", goals{4, 1}, onThread(theirs))
	if err := errors.Join(ours(), theirs()); err != nil {
		return err
	}
	return agree("libdc1394", pack(dst, "UYVY"), uyvy, 0)
}

func bayerContest(c *contest, in *inputs) error {
	dst, src, rgb := image.NewRGBA(in.picture.Rect), newBuffer(vga.X*vga.Y), newBuffer(3*vga.X*vga.Y)
	draw.Draw(dst, dst.Rect, in.picture, image.Point{}, draw.Src)
	for i := range src {
		src[i] = dst.Pix[4*i+i%2+i/vga.X%2] // RGGB
	}
	ours := func() error { return decode.Bayer8(dst, src, decode.RGGB) }
	theirs := func() error { return peer.DC1394Bayer(rgb, src, vga) }
	c.ours = onThread(ours)
	c.beside("libdc1394, to RGB", goals{4, 1}, onThread(theirs))
	if err := errors.Join(ours(), theirs()); err != nil {
		return err
	}
	inside := func(pix []byte, size int) (colours []byte) {
		for y := 1; y < vga.Y-1; y++ {
			for x := 1; x < vga.X-1; x++ {
				colours = append(colours, pix[size*(y*vga.X+x):][:3]...)
			}
		}
		return colours
	}
	return agree("libdc1394", inside(dst.Pix, 4), inside(rgb, 3), 0)
}
