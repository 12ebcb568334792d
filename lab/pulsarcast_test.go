package lab

import (
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

var pulsarcastVariants = []string{"pulsarcast", "pulsarcast-ordered"}

func TestPulsarcastKeepsItsPromises(t *testing.T) {
	for _, variant := range pulsarcastVariants {
		for _, scenario := range []string{"normal", "sub-burst", "fault", "churn", "partition"} {
			t.Run(variant+"/"+scenario, func(t *testing.T) { runClean(t, small(variant, Sim, scenario)) })
		}
		t.Run(variant+"/tcp", func(t *testing.T) {
			s := small(variant, TCP, "normal")
			s.Nodes = 5
			runClean(t, s)
		})
	}
}

// sequences is the IDs that each subscription saw, by its filter.
type sequences map[string][]*[]cid.Cid

type sequenceRouter struct {
	protocol.Router
	experiment.SimPreparer
	seen sequences
}

func (r sequenceRouter) Subscribe(filter predicate.Predicate, start protocol.Start, sink protocol.Sink) (protocol.Subscription, error) {
	recorder := &sequenceSink{Sink: sink}
	r.seen[filter.String()] = append(r.seen[filter.String()], &recorder.ids)
	return r.Router.Subscribe(filter, start, recorder)
}

type sequenceSink struct {
	protocol.Sink
	ids []cid.Cid
}

func (s *sequenceSink) Deliver(d protocol.Delivery) {
	s.ids = append(s.ids, d.ID)
	s.Sink.Deliver(d)
}

// TestOrderedTopicsGiveOneSequence runs the workload named by SMARTPUBSUB_WORKLOAD,
// or else a small scenario, with and without the paper's delay.
func TestOrderedTopicsGiveOneSequence(t *testing.T) {
	for name, delay := range map[string]time.Duration{"prompt": 0, "delayed": 500 * time.Millisecond} {
		t.Run(name, func(t *testing.T) {
			s := small("pulsarcast-ordered", Sim, "normal")
			if path := os.Getenv("SMARTPUBSUB_WORKLOAD"); path != "" {
				s = Defaults()
				s.Variant, s.Net, s.Workload = "pulsarcast-ordered", Sim, path
			}
			s.Delay, s.Jitter = delay, delay*3/5
			x, seen := must(prepare(s)), sequences{}
			start := x.Adapter.Sim
			x.Adapter.Sim = func(site *experiment.Site, peer *protocol.Peer) (protocol.Router, error) {
				inner := must(start(site, peer))
				return sequenceRouter{inner, inner.(experiment.SimPreparer), seen}, nil
			}
			report := must((&Experiment{x}).Run(t.Context(), Options{}))
			compared := 0
			for filter, all := range seen {
				for _, ids := range all[1:] {
					if compared += len(*ids); !slices.Equal(*ids, *all[0]) {
						t.Errorf("seed %d: the subscribers of %s saw different sequences", s.Seed, filter)
					}
				}
			}
			if t.Logf("compared %d deliveries: %s", compared, must(json.Marshal(report))); compared == 0 || len(report.Broken) > 0 {
				t.Fail()
			}
		})
	}
}
