package vitis

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// flags are what a topicState proposes, asks for and reports.
type flags uint8

const (
	proposes   flags = 1 << iota // a gateway
	asksRelay                    // keep a path from here to the rendezvous
	asksBridge                   // keep a link to your closest subscriber
	connected                    // the sender has had a path to the rendezvous

	flagBits = iota
	allFlags = 1<<flagBits - 1
)

// topicState is what one end of a link tells the other about a topic.
type topicState struct {
	gateway uint64 // its distance from the topic
	hops    uint8
	flags   flags
}

func (c topicState) is(f flags) bool { return c.flags&f != 0 }

// edge is a link's part in one topic.
type edge struct {
	topic       *topic
	n           *neighbour
	heard, said topicState
	index       int32 // in n.edges, or -1 once removed
	inCluster   bool  // both ends subscribe
	live        bool  // notices cross it, and those of recent events were sent
	queued      bool  // in n.changedEdges
}

// topic is a node's part in one topic, as a subscriber, a relay or both.
type topic struct {
	id    topicID
	stale bool
	// connected stays set through later repairs, since those lose nothing.
	connected bool
	gateway   bool
	bridged   bool // parent is asked for a bridge, not a relay
	edges     []*edge
	parent    *neighbour // the next on the relay path
	bridge    *neighbour // the subscriber that bridges lead to
	// anchor is until when the node keeps a path for events submitted to it.
	anchor   time.Duration
	cutUntil time.Duration // see reportCut

	interest *interest // nil unless the node subscribes
	traffic  *traffic  // nil until there is an event
}

// traffic is a topic's events at one node.
type traffic struct {
	recent []*recentEvent // oldest first
	pulls  []*pull        // in the order of their first notices
	outbox outbox
}

func (t *topic) ensureTraffic() *traffic {
	if t.traffic == nil {
		t.traffic = &traffic{}
	}
	return t.traffic
}

// paths works out the node's part in each topic: gateway, relay or rendezvous.
type paths struct {
	*Protocol
	topics        overlay.Map[topicID, *topic]
	stale         overlay.WorkList[*topic] // to update in the next sync
	anchored      []*topic                 // those with an anchor
	retryPathless bool                     // topics without a next hop may have one now
	linkWasFull   bool                     // some path found no room on its link
}

func (ps *paths) topic(id topicID) *topic {
	t := ps.topics.Get(id)
	if t == nil {
		t = &topic{id: id}
		ps.topics.Set(id, t)
	}
	return t
}

func (t *topic) edgeTo(n *neighbour) *edge {
	if t != nil {
		for _, e := range t.edges {
			if e.n == n {
				return e
			}
		}
	}
	return nil
}

func (t *topic) addEdge(n *neighbour) *edge {
	e := t.edgeTo(n)
	if e == nil {
		e = &edge{topic: t, n: n, index: int32(len(n.edges))}
		t.edges, n.edges = append(t.edges, e), append(n.edges, e)
	}
	return e
}

func (e *edge) remove() {
	n, last := e.n, len(e.n.edges)-1
	n.edges[e.index] = n.edges[last]
	n.edges[e.index].index = e.index
	n.edges[last], e.index = nil, -1
	n.edges = n.edges[:last]
	e.topic.edges = slices.DeleteFunc(e.topic.edges, func(other *edge) bool { return other == e })
}

func (e *edge) queue() {
	if !e.queued {
		e.queued, e.n.changedEdges = true, append(e.n.changedEdges, e)
	}
}

// asked reports whether some neighbour asks this of the node.
func (t *topic) asked(f flags) bool {
	return slices.ContainsFunc(t.edges, func(e *edge) bool { return e.heard.is(f) })
}

// touch has the topic updated in the next sync.
func (ps *paths) touch(t *topic) { ps.stale.Add(t, &t.stale) }

// update works out the node's part in a topic from what its neighbours say of
// it, and so what it tells them in turn.
func (ps *paths) update(t *topic) {
	proposal := ps.elect(t)
	ps.keepPath(t)
	ps.bridges.keep(t)
	ps.checkConnected(t)
	for i := len(t.edges) - 1; i >= 0; i-- {
		e := t.edges[i]
		if c := t.stateOn(e, proposal); c != e.said {
			e.said = c
			e.queue()
			ps.profiles.schedule(e.n)
		}
		live := e.inCluster || (e.heard.flags|e.said.flags)&(asksRelay|asksBridge) != 0
		if live && !e.live {
			ps.recent.replay(e)
		}
		e.live = live
		ps.prune(e)
	}
	ps.forgetIfIdle(t)
}

func (t *topic) stateOn(e *edge, proposal topicState) (c topicState) {
	if e.inCluster {
		c = proposal
	}
	if t.connected && (e.inCluster || e.heard.is(asksRelay|asksBridge)) {
		c.flags |= connected
	}
	if e.n == t.parent && t.bridged {
		c.flags |= asksBridge
	} else if e.n == t.parent || e.n == t.bridge {
		c.flags |= asksRelay
	}
	return c
}

// prune removes an edge on which neither end has anything to say.
func (ps *paths) prune(e *edge) {
	if e.index >= 0 && !e.inCluster && !e.queued && e.heard == (topicState{}) && e.said == (topicState{}) {
		e.remove()
		ps.forgetIfIdle(e.topic)
	}
}

func (ps *paths) forgetIfIdle(t *topic) {
	if t.stale || t.interest != nil || len(t.edges) > 0 || t.anchor != 0 {
		return
	}
	t.connected = false
	idle := t.traffic == nil || len(t.traffic.recent)+len(t.traffic.pulls)+t.traffic.outbox.queue.Len() == 0
	if idle && ps.topics.Get(t.id) == t {
		ps.topics.Delete(t.id)
	}
}
