package baseline

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/vizpub/viewer"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestABaselineDeliversAllOfALightLoad(t *testing.T) {
	for _, variant := range []string{"gossipsub", "floodsub"} {
		t.Run(variant, func(t *testing.T) {
			t.Parallel()
			s := lab.Defaults()
			s.Variant, s.Scenario, s.Nodes, s.Events = variant, "normal", 8, 30
			path := filepath.Join(t.TempDir(), "run.vizpub")
			file := must(os.Create(path))
			r := must(must(lab.New(s)).Run(t.Context(), lab.Options{Record: file}))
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

func TestTheCirclesConnectEveryTopicsSubscribers(t *testing.T) {
	s := lab.Defaults()
	s.Variant, s.Scenario, s.Events = "floodsub", "reddit", 10
	x := must(lab.New(s))
	circles, subscribers := make([]circle, x.Nodes), map[string][]int{}
	for node := range circles {
		circles[node] = newCircle(&lab.Site{Experiment: x, Node: node}, 1)
	}
	for _, sub := range x.Plan.Subs {
		subscribers[sub.Filter.String()] = append(subscribers[sub.Filter.String()], sub.Node)
	}
	for topic, nodes := range subscribers {
		reached := map[int]bool{}
		for queue := []int{nodes[0]}; len(queue) > 0; queue = queue[1:] {
			if !reached[queue[0]] {
				reached[queue[0]], queue = true, append(queue, circles[queue[0]].first[topic]...)
			}
		}
		if len(reached) != len(nodes) {
			t.Errorf("%s: %d of %d subscribers are connected", topic, len(reached), len(nodes))
		}
	}
}

func TestASubscriptionWithNoTopicIsRefused(t *testing.T) {
	s := lab.Defaults()
	s.Variant, s.Workload = "gossipsub", filepath.Join(t.TempDir(), "w.jsonl")
	if err := os.WriteFile(s.Workload, []byte(`{"node":0,"subscribe":["x>1"]}`+"\n"+`{"node":0,"publish":"a/x=2"}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := lab.New(s); err == nil || !strings.Contains(err.Error(), "x>1 has none") {
		t.Errorf("got %v", err)
	}
}
