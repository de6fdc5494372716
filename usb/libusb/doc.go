// Package libusb is the USB back end that goes through libusb, by way of
// github.com/google/gousb. It is the way to USB on macOS, Windows and BSD, and
// lets a program hand in a device that it has opened itself.
//
// It needs cgo and libusb 1.0, and is empty unless built with -tags libusb.
//
// It has been checked on Linux 6.1 with simulated devices on a virtual host
// controller, but on no other system and no real bus.
package libusb
