package vitis

import (
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/tracker"
)

func TestABusyTopicDoesNotStarveAQuietOneOnTheSameLink(t *testing.T) {
	// A publisher that subscribes gives notice, and is pulled from. A client submits.
	for name, pulled := range map[string]bool{"submissions": false, "pulls": true} {
		t.Run(name, func(t *testing.T) {
			const size = 256 << 10
			w := newWorld(t, 1, 1, Config{})
			server, client := w.members[0], w.add(sim.NodeConfig{Client: true})
			publisher, subscriber := client, server
			if pulled {
				publisher, subscriber = server, client
			}
			busy, quiet := w.subscribe(subscriber, "busy"), w.subscribe(subscriber, "quiet")
			w.await()
			w.publish(publisher, "quiet", nil)
			w.check()
			client.SetDelay(200*time.Millisecond, 0)
			for range 4 * tracker.WindowBytes / size {
				w.publish(publisher, "busy", make([]byte, size))
			}
			w.publish(publisher, "quiet", nil)
			if w.RunUntil(func() bool { return len(quiet.got) == 2 }, time.Minute); len(busy.got) > len(busy.owed)/2 {
				t.Errorf("the quiet topic waited for %d of the busy one's %d events", len(busy.got), len(busy.owed))
			}
			w.check()
		})
	}
}

// relayed returns a subscription whose path leads over two links or more, with the next two nodes on it.
func relayed(t *testing.T) (w *world, r *reader, relay, next *member) {
	w = newWorld(t, 1, 60, Config{})
	byNeighbour := func(n *neighbour) *member {
		return w.members[slices.IndexFunc(w.members, func(m *member) bool { return m.ID() == n.id })]
	}
	for _, m := range w.members {
		r = w.subscribe(m, "news")
		w.await()
		if w.RunFor(time.Second); m.paths.topics.Get(topicOf("news")).parent != nil {
			relay = byNeighbour(m.paths.topics.Get(topicOf("news")).parent)
			if beyond := relay.paths.topics.Get(topicOf("news")).parent; beyond != nil {
				return w, r, relay, byNeighbour(beyond)
			}
		}
		w.cancel(r)
		w.RunFor(time.Second)
	}
	t.Fatal("no path has a relay")
	return nil, nil, nil, nil
}

// fillLink has a neighbour ask a relay for as many topics as it leads to the next node.
func (w *world) fillLink(asker, relay, next *member) {
	m := &wire.VitisProfile{Kinds: uint32(friend)}
	for id := range uint32(maxEdges / 2) {
		m.Topics, m.Flags = append(m.Topics, uint32(next.self.at>>32)+id), append(m.Flags, uint32(asksRelay))
	}
	w.inject(asker, relay, profile(m))
	w.RunFor(time.Second)
}

func TestAPathThatEndsAtAFullLinkIsCountedAndIsAGap(t *testing.T) {
	w, r, relay, next := relayed(t)
	w.cancel(r)
	w.RunFor(time.Second)
	w.fillLink(r.member, relay, next)
	before := relay.peer.Counters.Refused
	r = w.subscribe(r.member, "news")
	if w.RunFor(2 * time.Second); r.gaps != 1 || relay.peer.Counters.Refused == before {
		t.Errorf("%d gaps, and the relay counted %d", r.gaps, relay.peer.Counters.Refused-before)
	}
}

func TestAPathThatALinkHadBeforeItFilledIsNoGap(t *testing.T) {
	w, r, relay, next := relayed(t)
	w.fillLink(r.member, relay, next)
	relay.Do(func() { relay.paths.touch(relay.paths.topic(topicOf("news"))) })
	w.publish(next, "news", nil)
	if w.check(); r.gaps > 0 {
		t.Errorf("%d gaps, though the path is whole", r.gaps)
	}
}
