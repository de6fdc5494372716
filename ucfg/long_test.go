//go:build long

package ucfg_test

import (
	"fmt"
	"testing"

	"github.com/fieldgrab/fieldgrab/ucfg/ucfgsim"
)

func TestLearnsManyCodecs(t *testing.T) {
	scene := photograph(t)
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { wantRecovered(t, scene, ucfgsim.MadeUpCodec(seed)) })
	}
}
