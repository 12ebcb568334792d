package scoutsubs

import (
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// pageScan bounds the entries that one page looks at, so that a selective
// catch-up doesn't hold up the loop.
const pageScan = 8192

// onFetch answers with the next page of the log. A page starts after any hole
// at the cursor, and ends before the next.
func (t *tree) onFetch(in pulsarcast.Inbound, m *wire.Fetch) error {
	cursor, err := decodeVector(m.Cursor)
	if err != nil {
		return err
	}
	filters, err := decodeFilters(t.Name, m.Filters)
	if err != nil || !t.Serves(in.From) {
		return err
	}
	if !t.term.ready {
		t.postpone(in)
		return nil
	}
	if m.Witness {
		t.witness(cursor)
	}
	b := batch{from: cursor, to: cursor}
	gap := m.Since != 0 && len(cursor) == 0 && t.p.forgotten >= m.Since
	var (
		last           tracker.Position
		scanned, bytes int
	)
	for e, present := range t.log.After(cursor) {
		if !present && scanned == 0 {
			b.from = b.from.Advance(e.Position)
			b.to, gap = b.from, gap || e.Time >= m.Since
			continue
		}
		if !present || scanned == pageScan || bytes >= wire.MaxBatchBytes {
			break
		}
		if e.Segment != last.Segment {
			b.to = b.to.Advance(last)
		}
		last = e.Position
		scanned++
		if e.Time >= m.Since && matchesAny(filters, e) {
			b.entries = append(b.entries, e)
			bytes += e.Item.Size()
		}
	}
	b.to = b.to.Advance(last)
	stretch, copies := b.encode(cursor)
	t.send(in.From, &wire.Scout{Body: &wire.Scout_Page{Page: &wire.Page{Id: m.Id, Stretch: stretch, Gap: gap, Head: t.log.Head().Words()}}}, copies...)
	return nil
}
