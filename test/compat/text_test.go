package compat

import (
	"slices"
	"testing"
)

// expectEvents waits for a subscriber with --json, and compares each event's
// attributes and payload.
func expectEvents(t *testing.T, p *process, want ...string) {
	t.Helper()
	var got []string
	for _, line := range p.succeed() {
		e := decode[event](t, line)
		got = append(got, e.Attributes+" "+e.Payload)
	}
	if !slices.Equal(got, want) || len(p.gaps()) > 0 {
		t.Errorf("got %q with the gaps %q, want %q", got, p.gaps(), want)
	}
}

func TestReleasedPeersCarryTextValuesAndReadThemAsTopics(t *testing.T) {
	released, current := releasedBinary(t), currentBinary(t)
	n := newNode(t, "released node").start(released)
	old := n.client(released, "sub", "status", "--json", "--count=2").ready()
	live := n.client(current, "sub", `orders/status="Paid"`, "--json", "--count=1").ready()
	n.client(current, "pub", "--file=-").publish(
		event{Attributes: `orders/status="paid"`, Payload: "1"}, event{Attributes: `orders/status="Paid"`, Payload: "2"})
	expectEvents(t, old, "orders/status 1", "orders/status 2")
	expectEvents(t, live, `orders/status="Paid" 2`)
	expectEvents(t, n.client(current, "sub", `status="Paid"`, "--since=1h", "--json", "--count=1"), `orders/status="Paid" 2`)
}
