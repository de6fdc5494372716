package usb

import "time"

// Traffic is the recorded traffic of one device, which a driver can replay.
type Traffic interface {
	// Info describes the device as far as the recording does. Its ID is zero
	// if the recording began after the device was plugged in.
	Info() Info

	// Next returns the next finished transfer, which is valid until the next
	// call, or io.EOF. A recording that is cut short ends in io.ErrUnexpectedEOF.
	Next() (*Transfer, error)

	// Rewind goes back to the first transfer.
	Rewind() error

	Close() error
}

// Transfer is one finished transfer in a recording.
type Transfer struct {
	Time time.Time
	Type TransferType
	// Endpoint is the endpoint's number for a control transfer, else its address.
	Endpoint uint8
	// Err is not nil if the transfer as a whole failed or was cancelled.
	Err error

	// Setup and Data, in either direction, belong to a control transfer.
	Setup Setup
	Data  []byte

	// Packets is what [Pipe.Read] would have returned for other input. A
	// packet that the recording left out or cut short has an Err. A cancelled
	// transfer has only those that it had received.
	Packets []Packet
}
