package vitis

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// maxBatch is the most events that one message names.
const maxBatch = 1024

func (r *recent) notify(n *neighbour, h *recentEvent) {
	if !r.client() {
		n.notices = append(n.notices, h)
		r.markBusy(n)
	}
}

func (r *recent) markBusy(n *neighbour) { r.busy.Add(n, &n.busy) }

// flush sends the turn's notices and pulls.
func (r *recent) flush() {
	r.busy.Drain(func(n *neighbour) {
		if len(n.notices) > 0 {
			// The profile goes first, since a peer ignores topics that it wasn't asked to relay.
			r.profiles.sendTo(n)
		}
		if !n.gone {
			r.sendNotices(n)
			r.pulls.sendTo(n)
		}
	})
}

func (r *recent) sendNotices(n *neighbour) {
	if len(n.notices) == 0 {
		return
	}
	now := r.now()
	r.expectPull(n)
	slices.SortStableFunc(n.notices, func(a, b *recentEvent) int { return cmp.Compare(a.topic.id, b.topic.id) })
	for rest := n.notices; len(rest) > 0; {
		m := &wire.VitisNotice{Topic: uint32(rest[0].topic.id)}
		for ; len(rest) > 0 && uint32(rest[0].topic.id) == m.Topic && len(m.Ages) < maxBatch; rest = rest[1:] {
			h := rest[0]
			m.Ids = append(m.Ids, h.id[:]...)
			m.Sizes, m.Ages = append(m.Sizes, uint32(h.Size())), append(m.Ages, uint32((now-h.born)/time.Millisecond))
		}
		r.send(n.id, &wire.Vitis{Body: &wire.Vitis_Notice{Notice: m}})
	}
	n.notices = nil
}

// expectPull keeps a node that is leaving until the neighbour has had time to pull.
func (r *recent) expectPull(n *neighbour) {
	rtt, _ := r.peer.RTT(n.id)
	r.wantedUntil = max(r.wantedUntil, r.now()+r.underLoad(pullWithin+2*rtt))
}

func (pl *pulls) onNotice(n *neighbour, m *wire.VitisNotice) error {
	if err := checkIDs(m.Ids); err != nil {
		return err
	}
	if len(m.Sizes) != len(m.Ids)/idBytes || len(m.Ages) != len(m.Sizes) {
		return errors.New("a notice's events, sizes and ages differ in number")
	}
	t := pl.paths.topics.Get(topicID(m.Topic))
	if n == nil || n.client || t == nil {
		return nil
	}
	if m.Cut && t.edgeTo(n) != nil {
		pl.paths.reportCut(t, n)
	}
	now := pl.now()
	for i, size := range m.Sizes {
		key := eventKey{t.id, eventID(m.Ids[i*idBytes:])}
		if !pl.recent.events.Has(key) {
			// A made-up age would hide the event from subscriptions of any standing.
			age := min(time.Duration(m.Ages[i])*time.Millisecond, replayWindow)
			pl.want(t, key, n, int(min(max(size, 1), wire.MaxFrame)), now-age)
		}
	}
	return nil
}

func (r *recent) onPull(n *neighbour, m *wire.VitisPull) error {
	if err := checkIDs(m.Ids); err != nil || n == nil {
		return err
	}
	r.expectPull(n) // Its window may hold back more.
	var (
		copies  []event.Copy
		missing []byte
		bytes   int
	)
	for id := range slices.Chunk(m.Ids, idBytes) {
		if h := r.events.Get(eventKey{topicID(m.Topic), eventID(id)}); h == nil {
			missing = append(missing, id...)
		} else if copies, bytes = append(copies, h.Copy), bytes+h.Size(); bytes > tracker.WindowBytes+wire.MaxFrame {
			return errors.New("a pull asks for more than the window")
		}
	}
	for first := true; first || len(copies) > 0; first, missing = false, nil {
		batch := copies[:tracker.BatchLen(copies)]
		copies = copies[len(batch):]
		r.send(n.id, &wire.Vitis{Body: &wire.Vitis_Supply{Supply: &wire.VitisSupply{Topic: m.Topic, Missing: missing}}}, batch...)
	}
	return nil
}
