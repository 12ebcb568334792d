package scoutsubs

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

// holder is a node's copy of a tree's log. Whoever holds one, be it a backup,
// a former rendezvous or a node back from a restart, offers it to the
// rendezvous until it is released.
type holder struct {
	*attributeTree
	log tracker.Log[event.Copy]
	// known is as far as receipts are known to have gone. It may be past the log.
	known tracker.Vector
	// synced is the part of the log that a crash would leave.
	synced   tracker.Vector
	syncing  bool
	recorded bool // the log's record on disk is up to date
	deleted  []tracker.Position
	// revived says that the log is from the disk, and no rendezvous has brought it
	// up to date since.
	revived bool

	offered   time.Time
	offeredTo overlay.ID
	needed    time.Time // by a rendezvous, last
}

func (h *holder) onClaim(from overlay.ID) {
	h.Hint(from)
	if h.tracked() {
		h.needed = h.peer.Now()
		h.sendHeld(from)
	}
}

// sendHeld describes the whole log, once all of it is on disk.
func (h *holder) sendHeld(to overlay.ID) {
	h.sendSynced(to, &wire.Held{
		Head: h.log.Head().Words(), Known: h.log.Lacks(h.known).Words(), Revived: h.revived, Spent: h.spent(h.peer.Now()),
	})
}

func (h *holder) sendSynced(to overlay.ID, m *wire.Held) {
	h.whenSynced(func() { h.send(to, &wire.Scout{Body: &wire.Scout_Held{Held: m}}) })
}

func (h *holder) onPull(from overlay.ID, m *wire.Pull) error {
	cursor, err := decodeVector(m.From)
	if err != nil || h.peer.Congested(from) {
		return err
	}
	reply, b := h.readCopy(cursor)
	stretch, copies := b.encode(nil)
	reply.Stretch = stretch
	h.send(from, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: reply}}, copies...)
	return nil
}

// readCopy returns as much of the log after a vector as one message holds.
func (h *holder) readCopy(from tracker.Vector) (*wire.LogCopy, *batch) {
	m, b := &wire.LogCopy{}, &batch{from: from, to: from}
	bytes := 0
	for e, present := range h.log.After(from) {
		if bytes >= wire.MaxBatchBytes {
			break
		}
		b.to = b.to.Advance(e.Position)
		if present {
			b.entries, m.Times = append(b.entries, e), append(m.Times, e.Time)
			bytes += e.Item.Size()
		} else {
			m.Lost = max(m.Lost, e.Time)
		}
	}
	for _, p := range h.log.Head() {
		if p.Index == 0 {
			m.Empty = append(m.Empty, uint64(p.Segment))
		}
	}
	m.Known = h.known.Beyond(b.to).Words()
	return m, b
}

// onLogCopy takes a copy that the rendezvous pushes, or one that it has pulled.
func (h *holder) onLogCopy(in protocol.Inbound, m *wire.LogCopy) error {
	b, known, empty, err := h.decodeCopy(in, m)
	if err != nil {
		return err
	}
	pushed := m.Mark != 0
	if pushed {
		// Only a peer closer to the key can be the rendezvous, and then this one isn't.
		if h.Hint(in.From); !h.Beats(in.From) || h.peer.Client() || !h.tracked() {
			return nil
		}
	} else if h.rendezvous == nil || !h.rendezvous.pulling.Has(in.From) {
		return nil
	}
	before := h.log.Head()
	fits := len(h.log.Lacks(b.from)) == 0
	if fits {
		h.know(known)
		for _, p := range empty {
			h.open(p.Segment)
		}
		h.merge(&b, m.Lost)
	}
	switch {
	case !pushed:
		h.rendezvous.pulled(in.From, !before.Covers(h.log.Head()))
	case fits:
		h.revived = false
		h.sendSynced(in.From, &wire.Held{Head: b.to.Words(), Mark: m.Mark, Open: m.Open})
	default:
		h.sendHeld(in.From)
	}
	return nil
}

func (h *holder) decodeCopy(in protocol.Inbound, m *wire.LogCopy) (b batch, known, empty tracker.Vector, err error) {
	if b, err = decodeBatch(0, m.Stretch, in.Copies); err != nil {
		return b, nil, nil, err
	}
	if len(m.Times) != len(b.entries) {
		return b, nil, nil, errStretch
	}
	for i := range b.entries {
		// A time in the future would keep the entry past retention.
		b.entries[i].Time = min(m.Times[i], h.peer.Now().UnixMilli())
	}
	var words []uint64
	for _, s := range m.Empty {
		words = append(words, s, 0)
	}
	if known, empty, err = decodeVectors(m.Known, words); err == nil {
		err = errors.Join(h.checkSegments(b.to), h.checkSegments(empty))
	}
	return b, known, empty, err
}

// checkSegments keeps a peer from using up the numbers of segments.
func (t *attributeTree) checkSegments(v tracker.Vector) error {
	const century = 100 * 365 * 24 * time.Hour
	if openedAt(lastSegment(v)) > t.peer.Now().Add(century).UnixMilli() {
		return errors.New("a segment from the far future")
	}
	return nil
}

func (h *holder) merge(b *batch, lost int64) {
	foreign := func(s tracker.Segment) bool { return h.rendezvous == nil || s != h.rendezvous.segment }
	for _, e := range b.entries {
		if foreign(e.Segment) {
			h.append(e)
		}
	}
	for _, p := range b.to {
		if foreign(p.Segment) && (lost != 0 || !h.log.Head().Reached(p)) {
			h.log.Extend(p, lost)
			h.recorded = false
		}
	}
}

func (h *holder) onRelease(from overlay.ID, m *wire.Release) error {
	head, err := decodeVector(m.Head)
	if err == nil && h.rendezvous == nil && from == h.offeredTo && slices.Equal(head, h.log.Head()) {
		h.dropLog()
	}
	return err
}

func (h *holder) holds() bool { return h.tracked() && h.log.Newest() != 0 }

func (h *holder) step() {
	h.record()
	if !h.holds() || h.IsRoot() || !h.offered.IsZero() {
		return
	}
	if root := h.Root(); root != "" && !h.IsRoot() {
		h.offered, h.offeredTo = h.peer.Now(), root
		h.sendHeld(root)
	}
}

func (h *holder) tick(now time.Time) {
	if !h.holds() {
		return
	}
	h.Keep()
	h.evictByAge(now)
	if h.holds() && !h.IsRoot() && (h.Root() != h.offeredTo || now.Sub(h.offered) >= h.peer.Refresh()) {
		h.offered = time.Time{}
		h.touch()
	}
}
