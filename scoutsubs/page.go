package scoutsubs

import (
	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// pageScan bounds one page's comparisons of an entry with a filter, so that a
// selective catch-up takes turns with other reads.
const pageScan = 1 << 16

// So many bytes of an expression, or steps of work on a payload, count as one comparison.
const bytesPerScan = 16

// onFetch answers with the next page of the log.
func (t *attributeTree) onFetch(in protocol.Inbound, m *wire.Fetch) error {
	cursor, err := decodeVector(m.Cursor)
	if err != nil {
		return err
	}
	filters, err := decodeFilters(t.Name, m.Filters, m.Wheres)
	if err != nil || !t.serves(in.From) {
		return err
	}
	if !t.rendezvous.readable() {
		t.p.postpone(&t.rendezvous.deferred, in)
		return nil
	}
	if m.Witness {
		t.rendezvous.witness(cursor)
	} else if t.rendezvous.awaitsHolders() && len(vanished(cursor, t.holder.log.Head())) > 0 {
		// The answer would be a gap, and the holders may only be out of reach for a moment.
		return nil
	}
	if t.peer.Congested(in.From) || t.p.scans[in.From] >= maxScans || t.p.fetches[in.From] >= maxFetches {
		t.peer.Counters.Refused++
		return nil
	}
	pg := page{batch: batch{from: cursor, to: cursor}, gap: len(cursor) == 0 && t.holder.mayHaveForgotten(max(m.Since, m.Issued))}
	head := t.holder.log.Head()
	t.p.fetches.Add(in.From, 1)
	t.holder.read(cursor, m.Since, func(entries backup.Entries[event.Copy]) { pg.fill(entries, filters, m.Since) }, func(valid bool) {
		t.p.fetches.Add(in.From, -1)
		if t.p.scans[in.From] += pg.scans; valid && !t.peer.Congested(in.From) {
			stretch, copies := pg.encode(cursor)
			t.send(in.From, &wire.Scout{Body: &wire.Scout_Page{Page: &wire.Page{Id: m.Id, Stretch: stretch, Gap: pg.gap, Head: head.Words()}}}, copies...)
		}
	})
	return nil
}

type page struct {
	batch
	gap   bool
	scans int
}

// fill starts after any holes and any entries from before since, so that the
// cursor of the page's first event is past those too. It ends before the next hole.
func (pg *page) fill(entries backup.Entries[event.Copy], filters []predicate.Filter, since int64) {
	var (
		last            tracker.Position
		scanned, bytes  int
		scans, perEntry int
		payload         predicate.Payload
	)
	for _, f := range filters {
		perEntry += 1 + len(f.Where.String())/bytesPerScan
	}
	pass := func(p tracker.Position) {
		if p.Segment != last.Segment {
			pg.to = pg.to.Advance(last)
		}
		last = p
	}
	for e, present := range entries {
		if scanned == 0 && (!present || e.Time < since) {
			pg.gap = pg.gap || e.Time >= since || e.Time == 0
			pg.scans++
			pass(e.Position)
			continue
		}
		if scanned == 0 {
			pg.from = pg.to.Advance(last)
		}
		if !present || scans >= pageScan || bytes >= wire.MaxBatchBytes {
			break
		}
		pass(e.Position)
		payload.Reset(e.Item.Payload)
		if scanned++; e.Time >= since && matchesAny(filters, e, &payload) {
			pg.entries = append(pg.entries, e)
			bytes += e.Size()
		}
		scans += perEntry + payload.Work()/bytesPerScan
	}
	if pg.to = pg.to.Advance(last); scanned == 0 {
		pg.from = pg.to
	}
	pg.scans += scans
}

// mayHaveForgotten reports whether another log of the attribute may have come and
// gone between then and the start of this one.
func (h *holder) mayHaveForgotten(then int64) bool {
	start := h.peer.Now().UnixMilli()
	if head := h.log.Head(); len(head) > 0 {
		start = head[0].Segment.OpenedAt()
	}
	lifetime := backup.EmptyLogLifetime(h.p.config.MaxAge).Milliseconds()
	return then != 0 && (start-then > lifetime || then < min(start, h.p.store.Forgotten()))
}
