package vizpub

import (
	"cmp"
	"math"
	"sync"
)

// DefaultTallyLimit bounds a [Tally] at about 14 MiB.
const DefaultTallyLimit = 1 << 18

// A Tally gathers one node's traffic between two polls. It is safe for
// concurrent use, and its zero value is ready. A nil *Tally ignores every
// call, so a node that is not recorded pays one comparison.
type Tally struct {
	// Limit is the most publications held between polls; more are counted as
	// dropped. 0 means DefaultTallyLimit. Set it before first use.
	Limit int

	mu      sync.Mutex
	traffic Traffic
	// lastLen sizes the next buffer, which saves growing it by doubling.
	lastLen int
}

// Published notes that this node is the author of an event. Its attributes
// are a predicate, or just the name of its topic.
func (t *Tally) Published(event, attributes string) {
	if t != nil {
		t.add(Publication{Step: Published, Event: event, Predicate: attributes})
	}
}

// Sent notes that a copy of an event went to a peer.
func (t *Tally) Sent(event, to string) {
	if t != nil {
		t.add(Publication{Step: Sent, Event: event, Peer: to})
	}
}

// Received notes that a copy of an event arrived, new or not, after crossing
// the given number of links: 1 straight from the author, 0 if unknown.
func (t *Tally) Received(event, from string, hops int) {
	if t != nil {
		t.add(Publication{Step: Received, Event: event, Peer: from, Hops: uint16(min(max(hops, 0), math.MaxUint16))})
	}
}

// Delivered notes that one subscription got an event. The filter is written
// as in [State.Filters]; if empty, it stands for any one of them.
func (t *Tally) Delivered(event, filter string) {
	if t != nil {
		t.add(Publication{Step: Delivered, Event: event, Predicate: filter})
	}
}

// ControlSent counts one outgoing control message of the given size.
func (t *Tally) ControlSent(bytes int) {
	if t != nil {
		t.addControl(Control{MessagesSent: 1, BytesSent: uint64(max(bytes, 0))})
	}
}

// ControlReceived counts one incoming control message of the given size.
func (t *Tally) ControlReceived(bytes int) {
	if t != nil {
		t.addControl(Control{MessagesReceived: 1, BytesReceived: uint64(max(bytes, 0))})
	}
}

// Traffic returns what was noted since the last call, and starts afresh.
func (t *Tally) Traffic() Traffic {
	if t == nil {
		return Traffic{}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	traffic := t.traffic
	t.traffic, t.lastLen = Traffic{}, len(traffic.Publications)
	return traffic
}

// Reporter makes a [Reporter] of the tally. The Collector calls state on the
// goroutine that calls Collect; a nil state reports traffic alone.
func (t *Tally) Reporter(id string, state func() State) Reporter {
	return tallyReporter{t, id, state}
}

func (t *Tally) add(p Publication) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.traffic.Publications) >= cmp.Or(t.Limit, DefaultTallyLimit) {
		t.traffic.Dropped++
		return
	}
	if t.traffic.Publications == nil {
		t.traffic.Publications = make([]Publication, 0, t.lastLen+t.lastLen/8)
	}
	t.traffic.Publications = append(t.traffic.Publications, p)
}

func (t *Tally) addControl(c Control) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.traffic.Control.add(c)
}

type tallyReporter struct {
	*Tally
	id    string
	state func() State
}

func (r tallyReporter) ID() string { return r.id }

func (r tallyReporter) State() State {
	if r.state == nil {
		return State{}
	}
	return r.state()
}
