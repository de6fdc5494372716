//go:build long

package ucfg_test

import "testing"

func TestLongLearnsManyCodecs(t *testing.T) { learnFromThePhotograph(t, 0, 150) }

func TestLongAnyByteMayBeLost(t *testing.T) { loseEachByte(t, statusForms[1:]) }
