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

// holding is a node's copy of a tree's log. Whoever holds one, be it a backup,
// a former rendezvous or a node back from a restart, offers it to the
// rendezvous until it is released.
type holding struct {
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

func (t *attributeTree) onClaim(from overlay.ID) {
	t.Hint(from)
	if t.tracked() {
		t.needed = t.peer.Now()
		t.sendHeld(from)
	}
}

// sendHeld describes the whole log, once all of it is on disk.
func (t *attributeTree) sendHeld(to overlay.ID) {
	t.afterSync(to, &wire.Held{
		Head: t.log.Head().Words(), Known: t.log.Lacks(t.known).Words(), Revived: t.revived, Spent: t.spent(t.peer.Now()),
	})
}

func (t *attributeTree) afterSync(to overlay.ID, m *wire.Held) {
	t.whenSynced(func() { t.send(to, &wire.Scout{Body: &wire.Scout_Held{Held: m}}) })
}

func (t *attributeTree) onPull(from overlay.ID, m *wire.Pull) error {
	cursor, err := decodeVector(m.From)
	if err != nil || t.peer.Congested(from) {
		return err
	}
	reply, b := t.readCopy(cursor)
	stretch, copies := b.encode(nil)
	reply.Stretch = stretch
	t.send(from, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: reply}}, copies...)
	return nil
}

// readCopy returns as much of the log after a vector as one message holds.
func (t *attributeTree) readCopy(from tracker.Vector) (*wire.LogCopy, *batch) {
	m, b := &wire.LogCopy{}, &batch{from: from, to: from}
	bytes := 0
	for e, present := range t.log.After(from) {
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
	for _, p := range t.log.Head() {
		if p.Index == 0 {
			m.Empty = append(m.Empty, uint64(p.Segment))
		}
	}
	m.Known = t.known.Beyond(b.to).Words()
	return m, b
}

// onLogCopy takes a copy that the rendezvous pushes, or one that it has pulled.
func (t *attributeTree) onLogCopy(in protocol.Inbound, m *wire.LogCopy) error {
	b, known, empty, err := t.decodeCopy(in, m)
	if err != nil {
		return err
	}
	pushed := m.Mark != 0
	if pushed {
		// Only a peer closer to the key can be the rendezvous, and then this one isn't.
		if t.Hint(in.From); !t.Beats(in.From) || t.peer.Client() || !t.tracked() {
			return nil
		}
	} else if t.term == nil || !t.term.holders.Has(in.From) {
		return nil
	}
	before := t.log.Head()
	fits := len(t.log.Lacks(b.from)) == 0
	if fits {
		t.know(known)
		for _, p := range empty {
			t.open(p.Segment)
		}
		t.merge(&b, m.Lost)
	}
	switch {
	case !pushed:
		t.pulled(in.From, !before.Covers(t.log.Head()))
	case fits:
		t.revived = false
		t.afterSync(in.From, &wire.Held{Head: b.to.Words(), Mark: m.Mark, Open: m.Open})
	default:
		t.sendHeld(in.From)
	}
	return nil
}

func (t *attributeTree) decodeCopy(in protocol.Inbound, m *wire.LogCopy) (b batch, known, empty tracker.Vector, err error) {
	if b, err = decodeBatch(0, m.Stretch, in.Copies); err != nil {
		return b, nil, nil, err
	}
	if len(m.Times) != len(b.entries) {
		return b, nil, nil, errStretch
	}
	for i := range b.entries {
		// A time in the future would keep the entry past retention.
		b.entries[i].Time = min(m.Times[i], t.peer.Now().UnixMilli())
	}
	var words []uint64
	for _, s := range m.Empty {
		words = append(words, s, 0)
	}
	if known, empty, err = decodeVectors(m.Known, words); err == nil {
		err = errors.Join(t.checkSegments(b.to), t.checkSegments(empty))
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

func (t *attributeTree) merge(b *batch, lost int64) {
	foreign := func(s tracker.Segment) bool { return t.term == nil || s != t.term.segment }
	for _, e := range b.entries {
		if foreign(e.Segment) {
			t.append(e)
		}
	}
	for _, p := range b.to {
		if foreign(p.Segment) && (lost != 0 || !t.log.Head().Reached(p)) {
			t.log.Extend(p, lost)
			t.recorded = false
		}
	}
}

func (t *attributeTree) onRelease(from overlay.ID, m *wire.Release) error {
	head, err := decodeVector(m.Head)
	if err == nil && t.term == nil && from == t.offeredTo && slices.Equal(head, t.log.Head()) {
		t.dropLog()
	}
	return err
}

func (t *attributeTree) holds() bool { return t.tracked() && t.log.Newest() != 0 }

func (t *attributeTree) stepHolding() {
	t.record()
	if !t.holds() || t.IsRoot() || !t.offered.IsZero() {
		return
	}
	if root := t.Root(); root != "" && !t.IsRoot() {
		t.offered, t.offeredTo = t.peer.Now(), root
		t.sendHeld(root)
	}
}

func (t *attributeTree) tickHolding(now time.Time) {
	if !t.holds() {
		return
	}
	t.Keep()
	t.evictByAge(now)
	if t.holds() && !t.IsRoot() && (t.Root() != t.offeredTo || now.Sub(t.offered) >= t.peer.Refresh()) {
		t.offered = time.Time{}
		t.touch()
	}
}
