package lab

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
)

func TestFastDeliveryKeepsItsPromises(t *testing.T) {
	for _, scenario := range []string{"normal", "sub-burst", "fault", "churn", "partition"} {
		t.Run(scenario, func(t *testing.T) { runClean(t, small("fastdelivery", Sim, scenario)) })
	}
	t.Run("tcp", func(t *testing.T) {
		if r := runClean(t, small("fastdelivery", TCP, "normal")); r.Missing > 0 {
			t.Errorf("%d missing", r.Missing)
		}
	})
}

func TestHelpersSpareThePublisherAndCostLittleTime(t *testing.T) {
	s := small("fastdelivery", Sim, "one-publisher")
	s.Nodes, s.Events, s.Rate, s.Regions = 101, 40, 4, filepath.Join(t.TempDir(), "regions.csv")
	if err := os.WriteFile(s.Regions, []byte("region,a,b,c\na,2,100,200\nb,100,2,150\nc,200,150,2\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	r := runClean(t, s)
	if r.Missing > 0 || *r.HopsMax != 2 || r.PublisherCopies > r.Expected/10 || *r.LatencyP50 > 1.3**r.DirectLatency {
		t.Errorf("got %s", must(json.Marshal(r)))
	}
}
