package iidc

import (
	"testing"

	"github.com/fieldgrab/fieldgrab/iidc/firewire"
	"github.com/fieldgrab/fieldgrab/iidc/iidcsim"
)

func TestListSkipsOtherDevicesAndRepeats(t *testing.T) {
	rom := func(guid uint64) []uint32 {
		node, err := iidcsim.New(iidcsim.Options{GUID: guid}).Open()
		if err != nil {
			t.Fatal(err)
		}
		defer node.Close()
		return node.Info().ROM
	}
	found := camerasOf([]firewire.Info{
		{Path: "unreadable"},
		{Path: "no units", ROM: []uint32{0x04000000, busName, 0, 0, 9, 0}},
		{Path: "first", ROM: rom(1)},
		{Path: "second", ROM: rom(2)},
		{Path: "first, through another controller", ROM: rom(1)},
	})
	if len(found) != 2 || found[0].Path != "first" || found[1].GUID != 2 || found[1].Version != 104 {
		t.Errorf("found %+v", found)
	}
}
