package lab

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

func TestABaselineDeliversAllOfALightLoad(t *testing.T) {
	for _, variant := range []string{"gossipsub", "gossipsub-tuned", "floodsub"} {
		t.Run(variant, func(t *testing.T) {
			t.Parallel()
			s := Defaults()
			s.Variant, s.Scenario, s.Nodes, s.Events = variant, "normal", 8, 30
			path := filepath.Join(t.TempDir(), "run.vizpub")
			file := must(os.Create(path))
			r := must(must(Builtin().New(s)).Run(t.Context(), Options{Record: file}))
			if err := file.Close(); err != nil {
				t.Fatal(err)
			}
			if r.Delivered == 0 || r.Missing+r.Unwanted+r.Duplicates > 0 || r.CopiesReceived == 0 || r.HopsMean != nil {
				t.Errorf("got %+v", r)
			}
			if got := must(viewer.WritePage(t.Context(), io.Discard, viewer.Options{}, []string{path}))[0]; got.Delivered != r.Delivered {
				t.Errorf("the recording has %+v, and the report %d deliveries", got, r.Delivered)
			}
		})
	}
}

func TestASubscriptionWithNoTopicIsRefused(t *testing.T) {
	s := Defaults()
	s.Variant, s.Workload = "gossipsub", filepath.Join(t.TempDir(), "w.jsonl")
	if err := os.WriteFile(s.Workload, []byte(`{"node":0,"subscribe":["x>1"]}`+"\n"+`{"node":0,"publish":"a/x=2"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Builtin().New(s); err == nil || !strings.Contains(err.Error(), "x>1 has none") {
		t.Errorf("got %v", err)
	}
}
