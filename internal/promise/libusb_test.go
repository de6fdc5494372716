//go:build libusb

package promise

const tags = "libusb"
