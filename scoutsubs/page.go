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
	} else if t.rendezvous.awaitsHolders(cursor) {
		return nil // The reader asks again.
	}
	if t.peer.Congested(in.From) || t.p.scans[in.From] >= maxScans || t.p.fetches[in.From] >= maxFetches {
		t.peer.Counters.Refused++
		return nil
	}
	t.readPage(in, m, cursor, filters)
	return nil
}

func (t *attributeTree) readPage(in protocol.Inbound, m *wire.Fetch, cursor tracker.Vector, filters []predicate.Filter) {
	since, head := t.p.sinceOf(m), t.rendezvous.visible()
	pg := page{batch: batch{from: cursor, to: cursor}, unrepaired: t.repairer.unrepaired, doubt: t.p.store.Doubt()}
	pg.gap = len(cursor) == 0 && t.holder.mayHaveForgotten(since, m)
	t.p.fetches.Add(in.From, 1)
	t.holder.readFor(in.From, cursor, since, func(entries backup.Entries[event.Copy]) { pg.fill(within(head, entries), filters, since) }, func(valid bool) {
		t.p.fetches.Add(in.From, -1)
		switch t.p.scans[in.From] += pg.scans; {
		case !valid || t.peer.Congested(in.From):
		case pg.blocked && cursor.Covers(pg.to):
			t.p.postpone(&t.repairer.waiting, in)
		default:
			stretch, copies := pg.encode(cursor)
			answer := &wire.Page{Id: m.Id, Stretch: stretch, Gap: pg.gap, Damaged: pg.damaged, Head: head.Words()}
			answer.Lost, answer.Horizon = t.p.store.Time.Export(pg.lost), t.p.store.Time.Export(t.holder.log.Horizon())
			t.send(in.From, &wire.Scout{Body: &wire.Scout_Page{Page: answer}}, copies...)
		}
	})
}

// sinceOf returns where a Fetch starts, by the store's clock. Where two machines
// disagree about the time, nobody knows which is right, so it takes the earlier start.
func (p *Protocol) sinceOf(m *wire.Fetch) int64 {
	const longestWay = 10_000 // milliseconds, that the request may have taken
	clock := &p.store.Time
	since := clock.Since(m.Since)
	if behind := m.Now - clock.TimeOfDay(); since != 0 && m.Now != 0 && behind > 0 {
		since = max(since-behind-min(behind, longestWay), 1)
	}
	return since
}

type page struct {
	batch
	unrepaired []backup.Damage
	doubt      int64
	lost       int64 // the time of the gap's latest entry

	gap, damaged bool
	blocked      bool // it ends at damage that may yet be repaired
	scans        int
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
	for e, state := range entries {
		if pg.blocked = state == backup.Damaged && !isUnrepaired(pg.unrepaired, e.Position); pg.blocked {
			break
		}
		present := state == backup.Present
		if scanned == 0 && (!present || e.Time < since) {
			if e.Time >= since || e.Time == 0 {
				pg.lost = max(pg.lost, e.Time)
				// A hole with the time of the doubt is from markDoubt.
				pg.gap, pg.damaged = true, pg.damaged || state == backup.Damaged || (pg.doubt != 0 && max(e.Time-pg.doubt, pg.doubt-e.Time) <= transit)
			}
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
// gone between the place of a reader that has no position, and the start of this one.
func (h *holder) mayHaveForgotten(since int64, m *wire.Fetch) bool {
	store := h.p.store
	start := store.Time.Now()
	if head := h.log.Head(); len(head) > 0 {
		start = min(start, store.Time.Import(head[0].Segment.OpenedAt(), 0))
	}
	issued := store.Time.Import(m.Issued, m.Now)
	// A cursor that is older than any log would be may be of a network that is gone.
	if lifetime := backup.EmptyLogLifetime(h.p.config.MaxAge).Milliseconds(); issued != 0 && start-max(issued, store.Time.Import(m.Issued, 0)) > lifetime {
		return true
	}
	then := max(since, issued)
	return then != 0 && then < min(start, store.Forgotten())
}
