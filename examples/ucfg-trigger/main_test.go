package main

import (
	"image/png"
	"os"
	"strings"
	"testing"

	"github.com/fieldgrab/fieldgrab/internal/testcard"
)

func TestRun(t *testing.T) {
	t.Chdir(t.TempDir())
	var out strings.Builder
	if err := run(t.Context(), simulator, &out); err != nil {
		t.Fatal(err)
	}
	if want := "trigger 3 took a picture on input 3\n"; out.String() != want {
		t.Errorf("it printed %q, want %q", &out, want)
	}
	for _, name := range []string{"thumbnail.png", "picture.png"} {
		file, err := os.Open(name)
		if err != nil {
			t.Fatal(err)
		}
		img, err := png.Decode(file)
		if file.Close(); err == nil {
			err = testcard.CheckBars(img, 24)
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}
