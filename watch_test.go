package fieldgrab

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/fieldgrab/fieldgrab/capture"
)

func TestWatchReportsEachChangeOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		looks := []string{"a", "a", "a b", "b !", "b !", "", "a"} // ! is a bus that cannot be searched
		list := func(context.Context) (found []capture.Info, err error) {
			if len(looks) == 0 {
				cancel()
				return nil, ctx.Err()
			}
			for _, name := range strings.Fields(looks[0]) {
				if name == "!" {
					err = errors.New("no bus")
				} else {
					found = append(found, capture.Info{Source: name})
				}
			}
			looks = looks[1:]
			return found, err
		}
		var got []string
		for event, err := range watch(ctx, list) {
			if err != nil {
				got = append(got, err.Error())
			} else {
				got = append(got, fmt.Sprint(event.Device.Source, " ", event.Attached))
			}
		}
		if want := []string{"a true", "b true", "no bus", "a false", "b false", "a true"}; !slices.Equal(got, want) {
			t.Errorf("events are %q, want %q", got, want)
		}
	})
}
