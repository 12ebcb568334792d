package vitis

import (
	"errors"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// maxPulls bounds the events that wait for one neighbour, and maxAllPulls
	// those of the node.
	maxPulls    = 1 << 15
	maxAllPulls = 1 << 18
	// Past those, a topic may still have quietPulls, so that a busy one costs it nothing.
	quietPulls = 64
	// A neighbour that has supplied nothing for stallAfter loses its pulls to
	// others that gave notice of the same events.
	stallAfter = 3 * time.Second
	// maxOvertaken bounds the bytes that wait for earlier events.
	maxOvertaken = 32 << 20
)

// pull is an event that the node has had notice of. Every neighbour gives
// notice in the order published, so taking events in the order of their first
// notices keeps that order, whoever supplies them.
type pull struct {
	key     eventKey
	topic   *topic
	size    int
	born    time.Duration
	began   time.Duration
	sources []*neighbour // those that gave notice
	tried   int          // of sources
	from    *neighbour   // nil if none is left to ask, or it has come
	asked   bool
	late    bool // it no longer holds up the events after it
	copy    event.Copy
}

// pulls fetches the events that neighbours gave notice of, once each and in order.
type pulls struct {
	*Protocol
	all       overlay.Map[eventKey, *pull]
	overtaken int
}

// supplier is a neighbour's share of the pulls.
type supplier struct {
	// queues holds each topic's pulls to ask for, unless they have moved on. They take turns.
	queues   overlay.Map[topicID, []*pull]
	count    int
	bytes    int // asked for
	progress time.Duration
}

func (pl *pulls) want(t *topic, key eventKey, n *neighbour, size int, born time.Duration) {
	p := pl.all.Get(key)
	if p == nil {
		if t.ensureTraffic().outbox.byID.Has(key.id) {
			return // The node has it, and takes it with the receipt.
		}
		if full := n.supplier.count >= maxPulls || pl.all.Len() >= maxAllPulls; full && (len(t.traffic.pulls) >= quietPulls || pl.all.Len() >= 2*maxAllPulls) {
			pl.limitHit("too many events wait to be pulled, so some are dropped")
			pl.subscriptions.reportLoss(t, born)
			return
		}
		p = &pull{key: key, topic: t, size: size, born: born, began: pl.now()}
		pl.all.Set(key, p)
		t.traffic.pulls = append(t.traffic.pulls, p)
	}
	p.born = max(p.born, born)
	if !slices.Contains(p.sources, n) {
		p.sources = append(p.sources, n)
	}
	if p.from == nil && p.copy.Event == nil {
		pl.assign(p, n)
		p.tried = len(p.sources)
	}
}

// assign moves a pull to a neighbour, or to none.
func (pl *pulls) assign(p *pull, n *neighbour) {
	if old := p.from; old != nil {
		if old.supplier.count--; p.asked {
			old.supplier.bytes -= p.size
		}
		if old.supplier.queues.Len() > 0 {
			pl.recent.markBusy(old)
		}
	}
	if p.from, p.asked = n, false; n != nil {
		n.supplier.count++
		n.supplier.queues.Set(p.key.topic, append(n.supplier.queues.Get(p.key.topic), p))
		pl.recent.markBusy(n)
	}
}

// tryNext moves a pull to the next neighbour that gave notice, if there is one.
func (pl *pulls) tryNext(p *pull) bool {
	for p.tried < len(p.sources) {
		n := p.sources[p.tried]
		if p.tried++; !n.gone {
			pl.assign(p, n)
			return true
		}
	}
	return false
}

// giveUpOn takes a pull from its neighbour. If no other has the event, it waits
// for a notice on a link yet to come.
func (pl *pulls) giveUpOn(p *pull) {
	if !pl.tryNext(p) {
		pl.assign(p, nil)
	}
}

// next takes a pull of the topic whose turn it is.
func (s *supplier) next() *pull {
	id, queue := s.queues.Oldest()
	p := queue[0]
	queue[0] = nil
	if len(queue) == 1 || s.queues.Len() > 1 {
		s.queues.Delete(id)
	}
	if len(queue) > 1 {
		s.queues.Set(id, queue[1:])
	}
	return p
}

func (pl *pulls) sendTo(n *neighbour) {
	s := &n.supplier
	var batches overlay.Map[topicID, []byte]
	for s.queues.Len() > 0 && s.bytes < tracker.WindowBytes {
		if p := s.next(); p.from == n && !p.asked {
			if s.bytes == 0 {
				s.progress = pl.now()
			}
			p.asked, s.bytes = true, s.bytes+p.size
			batches.Set(p.key.topic, append(batches.Get(p.key.topic), p.key.id[:]...))
		}
	}
	for t, all := range batches.All() {
		for ids := range slices.Chunk(all, maxBatch*idBytes) {
			pl.send(n.id, &wire.Vitis{Body: &wire.Vitis_Pull{Pull: &wire.VitisPull{Topic: uint32(t), Ids: ids}}})
		}
	}
}

func (pl *pulls) onSupply(in protocol.Inbound, m *wire.VitisSupply) error {
	err := checkIDs(m.Missing)
	if err != nil {
		return err
	}
	id := topicID(m.Topic)
	for missing := range slices.Chunk(m.Missing, idBytes) {
		if p := pl.all.Get(eventKey{id, eventID(missing)}); p != nil && p.from != nil && p.from.id == in.From {
			pl.giveUpOn(p)
		}
	}
	for _, c := range in.Copies {
		p := pl.all.Get(eventKey{id, idOf(c.Event)})
		switch {
		case p == nil || p.copy.Event != nil:
		case !belongs(c.Event, id):
			pl.forget(p)
			err = errors.New("an event was supplied on a topic that it doesn't have")
		default:
			pl.arrive(p, c)
		}
	}
	if t := pl.paths.topics.Get(id); t != nil {
		pl.takeInOrder(t)
	}
	return err
}

func (pl *pulls) arrive(p *pull, c event.Copy) {
	if p.from != nil {
		p.from.supplier.progress = pl.now()
	}
	pl.assign(p, nil)
	if p.copy = c; p.late {
		pl.take(p)
	} else {
		pl.overtaken += c.Size()
	}
}

func (pl *pulls) take(p *pull) {
	pl.all.Delete(p.key)
	// A late pull doesn't keep its topic, which may have been made anew.
	t := pl.paths.topic(p.key.topic)
	if p.late && pl.recent.wasEvicted(t.id, p.copy.Event) {
		pl.subscriptions.reportLoss(t, p.born) // Later events have come and gone, so it can't be told from a repeat.
	}
	pl.recent.accept(t, p.copy, p.born, p.sources...)
	pl.paths.forgetIfIdle(t)
}

func (pl *pulls) forget(p *pull) {
	pl.assign(p, nil)
	pl.all.Delete(p.key)
	p.late = true
}

// takeInOrder accepts the events that no earlier one is still expected before.
func (pl *pulls) takeInOrder(t *topic) {
	tr := t.ensureTraffic()
	for len(tr.pulls) > 0 {
		p := tr.pulls[0]
		if !p.late && p.copy.Event == nil && pl.overtaken <= maxOvertaken {
			return
		}
		tr.pulls[0], tr.pulls = nil, tr.pulls[1:]
		if !p.late && p.copy.Event != nil {
			pl.overtaken -= p.copy.Size()
			pl.take(p)
		}
		p.late = true
	}
	pl.paths.forgetIfIdle(t)
}

func (pl *pulls) expire(now time.Duration) {
	for _, p := range pl.all.All() {
		if now-p.began < stallAfter {
			return
		}
		stalled := p.from == nil || p.from.supplier.bytes > 0 && now-p.from.supplier.progress >= pl.underLoad(stallAfter)
		switch {
		case p.copy.Event != nil:
			continue
		case now-p.began > pl.underLoad(overlayTimeout):
			pl.forget(p)
			pl.subscriptions.reportLoss(p.topic, p.born)
		case stalled && !pl.tryNext(p):
			p.late = true
		}
		pl.takeInOrder(p.topic)
	}
}

// abandon follows the end of a link.
func (pl *pulls) abandon(n *neighbour) {
	if n.supplier.count == 0 {
		return
	}
	for _, p := range pl.all.All() {
		if p.from == n {
			pl.giveUpOn(p)
		}
	}
}

// repeat follows the loss of messages on a link.
func (pl *pulls) repeat(n *neighbour) {
	if n.supplier.count == 0 {
		return
	}
	n.supplier.queues = overlay.Map[topicID, []*pull]{}
	for _, p := range pl.all.All() {
		if p.from == n {
			pl.assign(p, n)
		}
	}
}
