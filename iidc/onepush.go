package iidc

import (
	"context"
	"time"
)

// onePushLimit allows for a lens that has to hunt for its focus.
const onePushLimit = 10 * time.Second

// OnePush has the camera adjust a feature once, such as "white-balance", and waits
// until it has. Most cameras need a running stream for that. The feature's
// "one-push-" control does the same without waiting.
func (d *Device) OnePush(ctx context.Context, name string) error {
	var f *feature
	err := d.do(ctx, func() (err error) {
		if f, err = d.featureWith(name, "one-push", func(f *feature) bool { return f.inquiry&hasOnePush != 0 }); err != nil {
			return err
		}
		return d.push(ctx, f)
	})
	if err != nil {
		return err
	}
	// The stream and the other controls must not wait for this.
	return wrap(d.port.poll(ctx, "one-push "+name, onePushLimit, func() (done bool, err error) {
		err = d.locked(ctx, func() error {
			word, err := d.readFeature(ctx, f)
			if done = err == nil && word&isPushing == 0; done {
				d.journal.note(regValue{f.id.control(), word})
			}
			return err
		})
		return done, err
	}))
}

// push starts a one-push, which a feature in auto would ignore.
func (d *Device) push(ctx context.Context, f *feature) error {
	if err := d.adjust(ctx, f, func(word uint32) uint32 { return word &^ (isAuto | isAbsolute) }); err != nil {
		return err
	}
	_, err := d.changeFeature(ctx, f, func(word uint32) uint32 { return word | isPushing })
	return err
}
