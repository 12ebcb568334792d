package p2p

import (
	"testing"
	"time"
)

func TestPatienceFollowsTheNetwork(t *testing.T) {
	var p pace
	for _, took := range []time.Duration{time.Millisecond, 2 * time.Second, time.Millisecond} {
		for range 100 {
			p.record(took)
		}
		if got := p.patience(); got < 2*took || got > max(minPatience, 6*took) {
			t.Errorf("requests take %v, and the patience is %v", took, got)
		}
	}
}
