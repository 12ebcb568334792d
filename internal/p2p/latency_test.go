package p2p

import (
	"testing"
	"time"
)

func TestTheSlowThresholdFollowsTheNetwork(t *testing.T) {
	var l latencyEstimator
	for _, took := range []time.Duration{time.Millisecond, 2 * time.Second, time.Millisecond} {
		for range 100 {
			l.record(took)
		}
		if got := l.slowAfter(); got < 2*took || got > max(minSlowAfter, 6*took) {
			t.Errorf("requests take %v, and count as slow after %v", took, got)
		}
	}
}
