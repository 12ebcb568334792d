package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/filtertable"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// ackEvery bounds the acknowledgements of a link that is far from its window.
	ackEvery = time.Second
	// When a shortcut starts or ends, batches come by two paths, and the later
	// may arrive first. An untracked feed waits overtakeWait for the earlier.
	overtakeWait = time.Second
	// With more than eagerRoutes routes, narrowing the summary waits for a tick,
	// so that closing many subscriptions doesn't summarise the rest for each.
	eagerRoutes = 256
)

// feed is a node's stream of a tree's events, for all of its routes.
//
// Its filters change one version at a time. Each version covers the routes that
// were active or pending when it was made. A version takes effect when the
// cursor reaches the place from which the parent confirmed it; from then on,
// batches of older ones are refused, and the routes that waited for it start.
type feed struct {
	follower
	placed bool // the cursor means something

	version, effective uint64
	filters            []predicate.Predicate
	shortcut           shortcut

	stale     bool // the parent should hear the interest again
	asked     time.Time
	confirmed bool // version is, from promise on
	promise   tracker.Vector
	parent    overlay.ID // that confirmed last, unless it may have restarted
	bypassed  bool       // by the shortcut that it offered
	missing   tracker.Vector
	testimony testimony

	// The next Ack.
	upstream        overlay.ID
	mark, ackedMark uint64
	ackedDone       tracker.Vector
	acked           time.Time
}

func newFeed(t *attributeTree) *feed {
	version := t.peer.Rand().Uint64() >> 2
	f := &feed{version: version, effective: version}
	f.follower = follower{t: t, reader: f}
	return f
}

func (f *feed) accepts(version uint64) bool { return f.effective <= version && version <= f.version }
func (f *feed) full() bool                  { return false }
func (f *feed) take(e entry)                { f.t.match(e) }
func (f *feed) wake()                       { f.t.touch() }

func (f *feed) reached(unknown tracker.Vector) { f.testimony.note(unknown, f.t.peer.Now()) }

func (f *feed) query() (*wire.Fetch, uint64) {
	return &wire.Fetch{Filters: encodeFilters(f.filters), Witness: true}, f.version
}

// skip leaves a hole in every route too, for each to find out what it missed.
func (f *feed) skip(to tracker.Vector, gap bool) {
	t := f.t
	if gap && !t.tracked() {
		t.peer.Counters.Dropped++
	}
	for _, r := range t.routes.All() {
		t.flush(r)
	}
	f.cursor = f.cursor.Max(to)
	for _, r := range t.routes.All() {
		r.sent = f.cursor
		if gap {
			t.probe(r)
		}
	}
}

func (t *attributeTree) stepFeed() {
	if t.routes.Len() == 0 {
		if t.feed.filters != nil {
			t.feed.cancel()
			t.feed, t.waiting = newFeed(t), nil
		}
		return
	}
	f := t.feed
	t.revise()
	switch {
	case t.IsRoot():
		t.readLog()
	case !f.placed:
		f.trimStash()
	case t.tracked():
		f.catchUp()
	default:
		f.skipHoles(overtakeWait)
	}
	if f.confirmed && f.effective != f.version && f.passed(f.promise) {
		f.effective, t.copyStale = f.version, true
		t.touch()
	}
	t.activate()
	if f.stale && t.Parent() != "" {
		t.ask()
	}
	if f.mark-f.ackedMark >= tracker.WindowBytes/4 {
		t.ack()
	}
}

// revise makes the next version of the filters, if the routes need one.
func (t *attributeTree) revise() {
	f := t.feed
	if !t.changed || f.effective != f.version {
		return
	}
	filters := t.summarise()
	offer := t.shortcutOffer()
	if offer != f.shortcut || !slices.EqualFunc(filters, f.filters, predicate.Predicate.Equal) {
		f.version++
		f.filters, f.shortcut, f.confirmed, f.stale = filters, offer, false, true
	}
	for _, r := range t.waiting {
		if r.pending != nil && r.needs == 0 {
			r.needs = f.version
		}
	}
	t.changed = false
}

func (t *attributeTree) summarise() []predicate.Predicate {
	var all []predicate.Predicate
	if t.narrowed {
		t.narrowed = false
		for _, r := range t.routes.All() {
			all = append(append(all, r.active.all()...), r.pending.all()...)
		}
		return filtertable.Summarise(all, MaxFilters)
	}
	for _, r := range t.waiting {
		for _, filter := range r.pending.all() {
			if !filtertable.Covered(t.feed.filters, filter) {
				all = append(all, filter)
			}
		}
	}
	if all == nil {
		return t.feed.filters
	}
	return filtertable.Summarise(append(all, t.feed.filters...), MaxFilters)
}

func (t *attributeTree) ask() {
	f := t.feed
	f.stale, f.asked = false, t.peer.Now()
	m := &wire.Interest{Version: f.version, Filters: encodeFilters(f.filters)}
	if f.shortcut.to != "" {
		m.Shortcut, m.ShortcutVersion = t.peer.Contact(f.shortcut.to), f.shortcut.version
	}
	if t.relays() {
		m.Backups = t.peer.Contacts(t.p.tableBackups)
	}
	t.send(t.Parent(), &wire.Scout{Body: &wire.Scout_Interest{Interest: m}})
}

func (t *attributeTree) onConfirm(from overlay.ID, m *wire.Confirm) error {
	f := t.feed
	at, missing, err := decodeVectors(m.At, m.Missing)
	if err != nil || from != t.Parent() || m.Version != f.version {
		return err
	}
	if m.Moved {
		f.parent = ""
	}
	// Having seen more than a new source is news that the rendezvous may need.
	f.mustFetch = f.mustFetch || (t.tracked() && f.parent != from && !at.Covers(f.cursor))
	f.confirm(from, at, missing, m.Shortcut && f.shortcut.to != "")
	return nil
}

func (f *feed) confirm(parent overlay.ID, at, missing tracker.Vector, bypassed bool) {
	// Those below a shortcut don't see its near end change, unless they are told.
	moved := f.bypassed && (f.parent != parent || !bypassed)
	if !f.placed || f.bypassed {
		f.skip(at, false)
	}
	if !f.confirmed {
		f.confirmed, f.promise = true, at
	}
	f.placed, f.parent, f.bypassed, f.asked = true, parent, bypassed, time.Time{}
	f.goal = f.goal.Max(at)
	if moved || !slices.Equal(missing, f.missing) {
		f.missing = missing
		for _, r := range f.t.routes.All() {
			if r.active != nil {
				f.t.confirm(r, moved)
			}
		}
	}
}

// doubt takes a parent that may have restarted for a new one.
func (f *feed) doubt(peer overlay.ID) {
	if f.parent == peer {
		f.parent = ""
	}
}

// readLog feeds the rendezvous, which is its own parent.
func (t *attributeTree) readLog() {
	f := t.feed
	f.cancel()
	f.stash, f.stashed, f.upstream = nil, 0, ""
	if t.term == nil || !t.term.ready {
		return
	}
	f.confirm(t.peer.Self(), t.log.Head().Beyond(nil), t.term.missing, false)
	for e, present := range t.log.After(f.cursor) {
		if present {
			f.cursor = f.cursor.Advance(e.Position)
			t.match(e)
		} else {
			f.skip(tracker.Vector{e.Position}, true)
		}
	}
	f.waived = f.goal.Beyond(f.cursor)
	t.witness(f.cursor)
}

func (t *attributeTree) onBatch(in protocol.Inbound, m *wire.Batch) error {
	f := t.feed
	b, err := decodeBatch(m.Version, m.Stretch, in.Copies)
	if err != nil {
		return err
	}
	if !f.accepts(m.Version) {
		t.Decline(in.From)
		return nil
	}
	if m.Mark != 0 {
		if in.From != f.upstream || m.Mark < f.mark {
			t.ack()
			f.upstream, f.ackedMark = in.From, 0
		}
		f.mark = m.Mark
	}
	f.offer(b)
	return nil
}

// done combines the acknowledgements of the routes.
func (t *attributeTree) done() tracker.Vector {
	done := t.feed.cursor
	for _, r := range t.routes.All() {
		switch {
		case r.active == nil || r.bridged():
		case r.sub != nil:
			if !r.sub.passed(r.sent) {
				done = done.Min(r.sub.cursor)
			}
		case !r.window.Idle() || !r.done.Covers(r.sent):
			done = done.Min(r.done)
		}
	}
	return done
}

func (t *attributeTree) ack() {
	f := t.feed
	if f.upstream == "" {
		return
	}
	done := t.done()
	if f.mark == f.ackedMark && slices.Equal(done, f.ackedDone) {
		return
	}
	f.ackedMark, f.ackedDone, f.acked = f.mark, done, t.peer.Now()
	t.send(f.upstream, &wire.Scout{Body: &wire.Scout_Ack{Ack: &wire.Ack{Mark: f.mark, At: f.cursor.Words(), Done: done.Words()}}})
}

func (t *attributeTree) tickFeed(now time.Time) {
	f := t.feed
	if t.routes.Len() == 0 {
		return
	}
	if !f.asked.IsZero() && t.p.overdue(f.asked, retryAfter) {
		f.stale = true
	}
	t.changed = t.changed || t.narrowed
	if t.changed || (f.stale && !t.IsRoot()) {
		t.touch()
	}
	f.mustFetch = f.testimony.due(now, t.peer.Refresh()) || f.mustFetch
	f.tick(now)
	if now.Sub(f.acked) >= ackEvery-overlay.TickInterval/2 && !t.peer.Links.IsDown(f.upstream) {
		t.ack()
	}
}
