package lab

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

func TestARecordingHasTheReportsHitRatio(t *testing.T) {
	for _, s := range []Settings{small("untracked", Sim, "churn"), small("tracked", Sim, "sub-burst"), small("tracked", TCP, "fault")} {
		path := filepath.Join(t.TempDir(), "run.vizpub")
		file := must(os.Create(path))
		r := must(must(Builtin().New(s)).Run(t.Context(), Options{Record: file}))
		if err := file.Close(); err != nil {
			t.Fatal(err)
		}
		got := must(viewer.WritePage(t.Context(), io.Discard, viewer.Options{}, []string{path}))[0]
		if got.Expected != r.Expected || got.Delivered != r.Delivered || got.Nodes != r.Nodes || len(got.Warnings) > 0 {
			t.Errorf("%+v: the recording has %+v, and the report %d of %d", s, got, r.Delivered, r.Expected)
		}
		if s.Variant == "untracked" && r.Missing == 0 {
			t.Errorf("%+v lost nothing, so no miss was compared", s)
		}
	}
}
