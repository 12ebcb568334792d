package scoutsubs_test

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

func TestOnlyPeersThatKnowBundlesAreSentThem(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 3)
	old, bundles := w.nodes[2], map[overlay.ID]int{}
	for _, n := range w.nodes {
		n.loses = func(to overlay.ID, m *wire.Message) bool {
			if n == old {
				m.Version = 0
			} else if m.GetBundle() != nil {
				bundles[to]++
			}
			return false
		}
	}
	for range 3 {
		w.nodes[0].publishAll(3, "a/b/c/d/e/f/g/h", nil)
		w.RunFor(5 * time.Second) // The answers to pings tell the versions.
	}
	if bundles[old.ID()] > 0 || bundles[w.nodes[1].ID()] == 0 {
		t.Errorf("the released peer was sent %d bundles, and the newer one %d", bundles[old.ID()], bundles[w.nodes[1].ID()])
	}
}
