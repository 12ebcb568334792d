package compat

import (
	"fmt"
	"slices"
	"testing"
)

func TestReleasedPeersJoinANetworkThatHasSignedInBatches(t *testing.T) {
	released, current := releasedBinary(t), currentBinary(t)
	n := newNode(t, "node").start(current)
	burst := func(name string) (ids []string) {
		var events []event
		for i := range 500 {
			events = append(events, event{Attributes: "orders", Payload: fmt.Sprint(name, i)})
		}
		return n.client(current, "pub", "--file=-").publish(events...)
	}
	expect := func(sub *process, ids []string) {
		t.Helper()
		sub.await("print the last event", func() bool {
			got := decodeEvents(t, sub.stdout.lines())
			return len(got) >= len(ids) && slices.EqualFunc(got[len(got)-len(ids):], ids, func(e event, id string) bool { return e.ID == id })
		})
	}
	burst("before ")
	live := n.client(released, "sub", "orders", "--json").ready()
	replay := n.client(released, "sub", "orders", "--json", "--since=1h").ready()
	after := burst("after ")
	expect(live, after)
	expect(replay, after)
	if len(live.gaps()) > 0 || len(replay.gaps()) == 0 {
		t.Errorf("the live subscriber has the gaps %q, and the one that replays %q", live.gaps(), replay.gaps())
	}

	// A released server takes a copy of the log, as the rendezvous or as a backup.
	server := newNode(t, "released node").start(released, joinFlags(n)...)
	last := burst("last ")
	expect(live, last)
	expect(replay, last)
	if c := server.status().Counters; c.Malformed > 0 || c.BadSignatures > 0 {
		t.Errorf("the released node has dropped messages: %+v", c)
	}
}
