package scoutsubs

import (
	"errors"
	"slices"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// holder is a node's copy of a tree's log, as the rendezvous, a backup, or a peer
// that once was either.
type holder struct {
	*attributeTree
	log *backup.Log[event.Copy]
	// synced is the part of the log that a crash would leave.
	synced  tracker.Vector
	syncing bool
	// pulls is the requests of other peers that have yet to be answered.
	pulls overlay.Map[overlay.ID, *pull]

	// offering is set when the rendezvous is to be told what this node holds: it has
	// just deposed this node, or peers of version 1, which take no audit, are involved.
	offering  bool
	offeredTo overlay.ID
}

type pull struct {
	from    tracker.Vector
	reading bool
}

func (h *holder) onClaim(from overlay.ID) {
	if h.Hint(from); h.tracked() && h.p.auditor.mayAnswer(from) {
		h.sendHeld(from)
	}
}

// sendHeld describes the whole log, once all of it is on disk.
func (h *holder) sendHeld(to overlay.ID) {
	h.sendSynced(to, &wire.Held{
		Head: h.log.Head().Words(), Known: h.log.Lacks(h.log.Known()).Words(), Revived: h.log.Revived(), Spent: h.holds() && h.log.Spent(),
	})
}

func (h *holder) sendSynced(to overlay.ID, m *wire.Held) {
	h.whenSynced(func() { h.send(to, &wire.Scout{Body: &wire.Scout_Held{Held: m}}) })
}

// whenSynced calls f once the log as it stands would survive a crash.
func (h *holder) whenSynced(f func()) {
	if !h.holds() {
		f()
		return
	}
	h.pending++
	h.p.store.AfterSync(func() {
		h.pending--
		f()
	})
}

// sync moves synced on. One sync runs at a time, for all that came before it.
func (h *holder) sync() {
	head := h.log.Head()
	if h.syncing || slices.Equal(h.synced, head) {
		return
	}
	h.syncing = true
	later := false
	h.whenSynced(func() {
		if h.synced, h.syncing = head, false; later {
			h.touch()
		}
	})
	later = true
}

// read is backup.Log.Read, with a step after a read that was not answered at once.
func (h *holder) read(from tracker.Vector, since int64, job func(backup.Entries[event.Copy]), done func(valid bool)) {
	later := false
	h.pending++
	h.log.Read(from, since, job, func(valid bool) {
		if h.pending--; later {
			h.touch()
		}
		done(valid)
	})
	later = true
}

func (h *holder) onPull(from overlay.ID, m *wire.Pull) error {
	cursor, err := decodeVector(m.From)
	if err == nil && h.tracked() && !h.pulls.Has(from) && h.pulls.Len() < maxSources {
		h.pulls.Set(from, &pull{from: cursor})
	}
	return err
}

func (h *holder) answerPulls() {
	for to, request := range h.pulls.All() {
		if request.reading || h.congested(to) {
			continue
		}
		request.reading = true
		h.readCopy(to, request.from, func(m *wire.LogCopy, b *batch) {
			if request.reading = false; b != nil && !h.congested(to) {
				h.pulls.Delete(to)
				stretch, copies := b.encode(nil)
				m.Stretch, m.Known = stretch, h.knownBeyond(b.to).Words()
				h.send(to, &wire.Scout{Body: &wire.Scout_LogCopy{LogCopy: m}}, copies...)
			}
		})
	}
}

// knownBeyond says what a peer with a copy up to v still lacks of the entries with
// receipts. Where receipts ended is forgotten while a log sleeps, but a peer that
// lacks much must know that, or it would vouch for a log that is cut short.
func (h *holder) knownBeyond(v tracker.Vector) tracker.Vector {
	known := h.log.Known()
	if lacked := h.log.Head().Beyond(v); lacked.Lead(v) > longCopy {
		for _, p := range lacked {
			if h.rendezvous == nil || p.Segment != h.rendezvous.segment {
				// The last entries of a segment may have had no receipt.
				p.Index = max(v.At(p.Segment)+1, p.Index-min(p.Index, longCopy))
				known = known.Advance(p)
			}
		}
	}
	return known.Beyond(v)
}

// expected is about how many small entries one read after a vector gives.
func (h *holder) expected(from tracker.Vector) int {
	return int(min(h.log.Head().Lead(from), wire.MaxBatchBytes/512))
}

// readCopy gives as much of the log after a vector as one message holds, or no
// batch if the log was dropped meanwhile.
func (h *holder) readCopy(peer overlay.ID, from tracker.Vector, done func(*wire.LogCopy, *batch)) {
	room := h.expected(from)
	m, b := &wire.LogCopy{Times: make([]int64, 0, room)}, &batch{from: from, to: from, entries: make([]entry, 0, room)}
	for _, p := range h.log.Head() {
		if p.Index == 0 {
			m.Empty = append(m.Empty, uint64(p.Segment))
		}
	}
	h.readFor(peer, from, 0, func(entries backup.Entries[event.Copy]) {
		var last tracker.Position
		bytes := 0
		for e, state := range entries {
			// Damage travels alone, so that its reader can tell it from what retention took.
			if m.Damaged = state == backup.Damaged && last.Index == 0; state == backup.Damaged && !m.Damaged {
				break
			}
			if e.Segment != last.Segment {
				b.to = b.to.Advance(last)
			}
			if last = e.Position; state != backup.Present {
				if m.Lost = max(m.Lost, e.Time); m.Damaged {
					break
				}
				continue
			}
			b.entries, m.Times = append(b.entries, e), append(m.Times, e.Time)
			if bytes += e.Size(); bytes >= wire.MaxBatchBytes {
				break
			}
		}
		b.to = b.to.Advance(last)
	}, func(valid bool) {
		if !valid {
			b = nil
		}
		clock := &h.p.store.Time
		m.Now, m.Lost = clock.TimeOfDay(), clock.Export(m.Lost)
		clock.ExportAges(m.Times)
		done(m, b)
	})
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
	} else if h.repairer.takes(in.From, &b) || h.puller.asked != in.From {
		return nil
	}
	before := h.log.Head()
	fits := len(h.log.Lacks(b.from)) == 0
	if fits {
		h.know(known)
		for _, p := range empty {
			h.log.Open(p.Segment)
		}
		h.merge(&b, h.p.importTime(m.Lost, m.Now), m.Damaged)
	}
	switch {
	case !pushed:
		h.puller.pulled(in.From, !before.Covers(h.log.Head()), len(b.to) == 0)
	case fits:
		h.log.SetRevived(false)
		h.p.auditor.notePartner(in.From)
		if len(b.entries) > 0 && b.entries[0].Segment != tracker.Segment(m.Open) {
			h.puller.pushed = h.peer.Now()
		}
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
		b.entries[i].Time = h.p.importTime(m.Times[i], m.Now)
	}
	var words []uint64
	for _, s := range m.Empty {
		words = append(words, s, 0)
	}
	if known, empty, err = decodeVectors(m.Known, words); err == nil {
		err = errors.Join(checkSegments(b.to), checkSegments(empty))
	}
	return b, known, empty, err
}

// checkSegments keeps a peer from using up the numbers of segments.
func checkSegments(v tracker.Vector) error {
	if !v.End().Segment.Plausible() {
		return errors.New("a segment from the far future")
	}
	return nil
}

// importTime takes a time from a peer's clock. One in the future would keep an entry
// past retention.
func (p *Protocol) importTime(t, theirNow int64) int64 {
	return min(p.store.Time.Import(t, theirNow), p.store.Time.Now())
}

func (h *holder) merge(b *batch, lost int64, damaged bool) {
	h.log.Reserve(b.to.End().Segment, len(b.entries))
	for _, e := range b.entries {
		if e.Segment != h.log.Own() {
			h.log.Append(e)
		}
	}
	for _, p := range b.to {
		switch {
		case p.Segment == h.log.Own():
		case damaged:
			h.log.Skip(p, lost)
		case lost != 0 || !h.log.Head().Reached(p):
			h.log.Extend(p, lost)
		}
	}
}

func (h *holder) onRelease(from overlay.ID, m *wire.Release) error {
	head, err := decodeVector(m.Head)
	if err == nil && h.rendezvous == nil && from == h.offeredTo && !h.p.othersMayLack() && !h.p.auditor.leaving && slices.Equal(head, h.log.Head()) {
		h.log.Drop()
		h.synced, h.offeredTo = nil, ""
	}
	return err
}

func (h *holder) holds() bool { return h.tracked() && h.log.Newest() != 0 }

func (h *holder) step() {
	h.answerPulls()
	if h.offering = h.offering && h.holds() && !h.IsRoot(); !h.offering {
		return
	}
	if root := h.Root(); root != "" && !h.IsRoot() {
		h.offering, h.offeredTo = false, root
		h.sendHeld(root)
	}
}
