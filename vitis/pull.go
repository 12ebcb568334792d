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

type pulls struct {
	*Protocol
	all       overlay.Map[eventKey, *pull]
	overtaken int
}

// supplier is a neighbour's share of the pulls.
type supplier struct {
	queue    []*pull // to ask for, unless they have moved on
	count    int
	bytes    int // asked for
	progress time.Duration
}

func (pl *pulls) want(t *topic, key eventKey, n *neighbour, size int, born time.Duration) {
	w := pl.all.Get(key)
	if w == nil {
		if t.events().outbox.byID.Has(key.id) {
			return // The node has it, and takes it with the receipt.
		}
		if n.supplier.count >= maxPulls || pl.all.Len() >= maxAllPulls {
			pl.subscriptions.reportLoss(t, born)
			return
		}
		w = &pull{key: key, topic: t, size: size, born: born, began: pl.now()}
		pl.all.Set(key, w)
		t.traffic.pulls = append(t.traffic.pulls, w)
	}
	w.born = max(w.born, born)
	if !slices.Contains(w.sources, n) {
		w.sources = append(w.sources, n)
	}
	if w.from == nil && w.copy.Event == nil {
		pl.assign(w, n)
		w.tried = len(w.sources)
	}
}

// assign moves a pull to a neighbour, or to none.
func (pl *pulls) assign(w *pull, n *neighbour) {
	if old := w.from; old != nil {
		if old.supplier.count--; w.asked {
			old.supplier.bytes -= w.size
		}
		if len(old.supplier.queue) > 0 {
			pl.recent.markBusy(old)
		}
	}
	if w.from, w.asked = n, false; n != nil {
		n.supplier.count++
		n.supplier.queue = append(n.supplier.queue, w)
		pl.recent.markBusy(n)
	}
}

// tryNext moves a pull to the next neighbour that gave notice, if there is one.
func (pl *pulls) tryNext(w *pull) bool {
	for w.tried < len(w.sources) {
		n := w.sources[w.tried]
		if w.tried++; !n.gone {
			pl.assign(w, n)
			return true
		}
	}
	return false
}

// giveUpOn takes a pull from its neighbour. If no other has the event, it waits
// for a notice on a link yet to come.
func (pl *pulls) giveUpOn(w *pull) {
	if !pl.tryNext(w) {
		pl.assign(w, nil)
	}
}

func (pl *pulls) sendTo(n *neighbour) {
	s := &n.supplier
	var batches overlay.Map[topicID, []byte]
	for ; len(s.queue) > 0 && s.bytes < tracker.WindowBytes; s.queue[0], s.queue = nil, s.queue[1:] {
		if w := s.queue[0]; w.from == n && !w.asked {
			if s.bytes == 0 {
				s.progress = pl.now()
			}
			w.asked, s.bytes = true, s.bytes+w.size
			batches.Set(w.key.topic, append(batches.Get(w.key.topic), w.key.id[:]...))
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
		if w := pl.all.Get(eventKey{id, eventID(missing)}); w != nil && w.from != nil && w.from.id == in.From {
			pl.giveUpOn(w)
		}
	}
	for _, c := range in.Copies {
		w := pl.all.Get(eventKey{id, idOf(c.Event)})
		switch {
		case w == nil || w.copy.Event != nil:
		case !belongs(c.Event, id):
			pl.forget(w)
			err = errors.New("an event was supplied on a topic that it doesn't have")
		default:
			pl.arrive(w, c)
		}
	}
	if t := pl.paths.topics.Get(id); t != nil {
		pl.takeInOrder(t)
	}
	return err
}

func (pl *pulls) arrive(w *pull, c event.Copy) {
	if w.from != nil {
		w.from.supplier.progress = pl.now()
	}
	pl.assign(w, nil)
	if w.copy = c; w.late {
		pl.take(w)
	} else {
		pl.overtaken += c.Size()
	}
}

func (pl *pulls) take(w *pull) {
	pl.all.Delete(w.key)
	// A late pull doesn't keep its topic, which may have been made anew.
	t := pl.paths.topic(w.key.topic)
	if w.late && pl.recent.hasPassed(t.id, w.copy.Event) {
		pl.subscriptions.reportLoss(t, w.born) // Later events have come and gone, so it can't be told from a repeat.
	}
	pl.recent.accept(t, w.copy, w.born, w.sources...)
	pl.paths.forgetIfIdle(t)
}

func (pl *pulls) forget(w *pull) {
	pl.assign(w, nil)
	pl.all.Delete(w.key)
	w.late = true
}

// takeInOrder accepts the events that no earlier one is still expected before.
func (pl *pulls) takeInOrder(t *topic) {
	tr := t.events()
	for len(tr.pulls) > 0 {
		w := tr.pulls[0]
		if !w.late && w.copy.Event == nil && pl.overtaken <= maxOvertaken {
			return
		}
		tr.pulls[0], tr.pulls = nil, tr.pulls[1:]
		if !w.late && w.copy.Event != nil {
			pl.overtaken -= w.copy.Size()
			pl.take(w)
		}
		w.late = true
	}
	pl.paths.forgetIfIdle(t)
}

func (pl *pulls) expire(now time.Duration) {
	for _, w := range pl.all.All() {
		if now-w.began < stallAfter {
			return
		}
		stalled := w.from == nil || w.from.supplier.bytes > 0 && now-w.from.supplier.progress >= pl.within(stallAfter)
		switch {
		case w.copy.Event != nil:
			continue
		case now-w.began > pl.within(overlayTimeout):
			pl.forget(w)
			pl.subscriptions.reportLoss(w.topic, w.born)
		case stalled && !pl.tryNext(w):
			w.late = true
		}
		pl.takeInOrder(w.topic)
	}
}

// abandon follows the end of a link.
func (pl *pulls) abandon(n *neighbour) {
	if n.supplier.count == 0 {
		return
	}
	for _, w := range pl.all.All() {
		if w.from == n {
			pl.giveUpOn(w)
		}
	}
}

// repeat follows the loss of messages on a link.
func (pl *pulls) repeat(n *neighbour) {
	if n.supplier.count == 0 {
		return
	}
	n.supplier.queue = nil
	for _, w := range pl.all.All() {
		if w.from == n {
			pl.assign(w, n)
		}
	}
}
