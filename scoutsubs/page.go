package scoutsubs

import (
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// pageScan bounds one page's comparisons of an entry with a filter, so that a
// selective catch-up doesn't hold up the loop.
const pageScan = 1 << 16

// onFetch answers with the next page of the log.
func (t *attributeTree) onFetch(in protocol.Inbound, m *wire.Fetch) error {
	cursor, err := decodeVector(m.Cursor)
	if err != nil {
		return err
	}
	filters, err := decodeFilters(t.Name, m.Filters)
	if err != nil || !t.Serves(in.From) {
		return err
	}
	if !t.rendezvous.ready {
		t.rendezvous.postpone(in)
		return nil
	}
	if m.Witness {
		t.rendezvous.witness(cursor)
	}
	if t.peer.Congested(in.From) || t.p.scans[in.From] >= maxScans {
		t.peer.Counters.Refused++
		return nil
	}
	b, gap, scans := t.holder.readPage(cursor, filters, m.Since)
	t.p.scans[in.From] += scans
	gap = gap || (len(cursor) == 0 && t.holder.mayHaveForgotten(max(m.Since, m.Issued)))
	stretch, copies := b.encode(cursor)
	t.send(in.From, &wire.Scout{Body: &wire.Scout_Page{Page: &wire.Page{Id: m.Id, Stretch: stretch, Gap: gap, Head: t.holder.log.Head().Words()}}}, copies...)
	return nil
}

// readPage starts after any holes and any entries from before since, so that the
// cursor of its first event is past those too. It ends before the next hole.
func (h *holder) readPage(cursor tracker.Vector, filters []predicate.Predicate, since int64) (b batch, gap bool, scans int) {
	b = batch{from: cursor, to: cursor}
	var (
		last           tracker.Position
		scanned, bytes int
	)
	pass := func(p tracker.Position) {
		if p.Segment != last.Segment {
			b.to = b.to.Advance(last)
		}
		last = p
	}
	for e, present := range h.log.After(cursor) {
		if scanned == 0 && (!present || e.Time < since) {
			gap = gap || e.Time >= since || e.Time == 0
			scans++
			pass(e.Position)
			continue
		}
		if scanned == 0 {
			b.from = b.to.Advance(last)
		}
		if !present || scanned*len(filters) >= pageScan || bytes >= wire.MaxBatchBytes {
			break
		}
		pass(e.Position)
		if scanned++; e.Time >= since && matchesAny(filters, e) {
			b.entries = append(b.entries, e)
			bytes += e.Item.Size()
		}
	}
	if b.to = b.to.Advance(last); scanned == 0 {
		b.from = b.to
	}
	return b, gap, scans + scanned*len(filters)
}
