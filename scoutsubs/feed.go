package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/filtertable"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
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
	reading bool // from the node's own disk, as the rendezvous
	placed  bool // the cursor means something

	version, effective uint64
	filters            []predicate.Filter
	shortcut           shortcut
	// singly is set if version was made while the node expected peers of version 1. Its
	// messages said so, so from its confirmation on the rendezvous takes no batched event.
	singly bool

	stale      bool // the parent should hear the interest again
	retry      overlay.Retry
	confirmed  bool // version is, from promise on
	promise    tracker.Vector
	parent     overlay.ID // that confirmed last, unless it may have restarted
	bypassed   bool       // by the shortcut that it offered
	missing    tracker.Vector
	lossReport lossReport

	// Acknowledgements go to upstream, the sender of the last batch.
	upstream  overlay.ID
	acks      tracker.Acks
	ackedDone tracker.Vector
}

func newFeed(t *attributeTree) *feed {
	version := t.peer.Rand().Uint64() >> 2
	f := &feed{version: version, effective: version}
	f.follower = follower{t: t, reader: f}
	return f
}

func (f *feed) accepts(version uint64) bool { return f.effective <= version && version <= f.version }
func (f *feed) full() bool                  { return false }
func (f *feed) take(e entry)                { f.t.forwarder.match(e) }
func (f *feed) wake()                       { f.t.touch() }

func (f *feed) reached(unknown tracker.Vector) { f.lossReport.note(unknown, f.t.peer.Now()) }

func (f *feed) query() (*wire.Fetch, uint64) {
	m := &wire.Fetch{Witness: true}
	m.Filters, m.Wheres = encodeFilters(f.filters)
	return m, f.version
}

// skip leaves a hole in every route too, for each to find out what it missed.
func (f *feed) skip(to tracker.Vector, cause error) {
	t, gap := f.t, cause != nil
	if gap && !t.tracked() {
		t.peer.Counters.Dropped++
	}
	for _, r := range t.forwarder.routes.All() {
		t.forwarder.flush(r)
	}
	f.cursor = f.cursor.Max(to)
	for _, r := range t.forwarder.routes.All() {
		r.sent = f.cursor
		if gap {
			t.forwarder.probe(r)
		}
	}
}

func (t *attributeTree) stepFeed() {
	if t.forwarder.routes.Len() == 0 {
		if t.feed.filters != nil {
			t.feed.cancel()
			t.feed, t.forwarder.waiting = newFeed(t), nil
		}
		return
	}
	t.feed.step()
}

func (f *feed) step() {
	f.revise()
	switch {
	case f.t.IsRoot():
		f.readLog()
	case !f.placed:
		f.trimStash()
	case f.t.tracked():
		f.catchUp()
	default:
		f.skipHoles(overtakeWait)
	}
	if f.confirmed && f.effective != f.version && f.passed(f.promise) {
		f.effective, f.t.forwarder.backupsStale = f.version, true
		f.t.touch()
	}
	f.t.forwarder.activate()
	if f.stale && f.t.Parent() != "" {
		f.ask()
	}
	if f.acks.Urgent() {
		f.ack()
	}
}

// revise makes the next version of the filters, if the routes need one.
func (f *feed) revise() {
	if !f.t.forwarder.changed || f.effective != f.version {
		return
	}
	filters := f.summarise()
	offer, singly := f.t.forwarder.shortcutOffer(), f.t.peer.Version1For() > 0
	if offer != f.shortcut || singly != f.singly || !slices.EqualFunc(filters, f.filters, predicate.Filter.Equal) {
		f.version++
		f.filters, f.shortcut, f.singly, f.confirmed, f.stale = filters, offer, singly, false, true
	}
	for _, r := range f.t.forwarder.waiting {
		if r.pending != nil && r.needs == 0 {
			r.needs = f.version
		}
	}
	f.t.forwarder.changed = false
}

func (f *feed) summarise() []predicate.Filter {
	var all []predicate.Filter
	if f.t.forwarder.narrowed {
		f.t.forwarder.narrowed = false
		for _, r := range f.t.forwarder.routes.All() {
			all = append(append(all, r.active.all()...), r.pending.all()...)
		}
		return filtertable.SummariseFilters(all, MaxFilters)
	}
	for _, r := range f.t.forwarder.waiting {
		for _, filter := range r.pending.all() {
			if !slices.ContainsFunc(f.filters, func(wide predicate.Filter) bool { return wide.Covers(filter) }) {
				all = append(all, filter)
			}
		}
	}
	if all == nil {
		return f.filters
	}
	return filtertable.SummariseFilters(append(all, f.filters...), MaxFilters)
}

func (f *feed) ask() {
	f.stale = false
	f.retry.Sent(f.t.peer.Now())
	m := &wire.Interest{Version: f.version}
	m.Filters, m.Wheres = encodeFilters(f.filters)
	if f.shortcut.to != "" {
		m.Shortcut, m.ShortcutVersion = f.t.peer.Contact(f.shortcut.to), f.shortcut.version
	}
	if f.t.forwarder.relays() {
		m.Backups = f.t.peer.Contacts(f.t.p.tableBackups)
	}
	f.t.send(f.t.Parent(), &wire.Scout{Body: &wire.Scout_Interest{Interest: m}})
}

func (f *feed) onConfirm(from overlay.ID, m *wire.Confirm) error {
	at, missing, err := decodeVectors(m.At, m.Missing)
	if err != nil || from != f.t.Parent() || m.Version != f.version {
		return err
	}
	if m.Moved {
		f.parent = ""
	}
	// Having seen more than a new source is news that the rendezvous may need.
	f.mustFetch = f.mustFetch || (f.t.tracked() && f.parent != from && !at.Covers(f.cursor))
	f.confirm(from, at, missing, m.Shortcut && f.shortcut.to != "")
	return nil
}

func (f *feed) confirm(parent overlay.ID, at, missing tracker.Vector, bypassed bool) {
	// Those below a shortcut don't see its near end change, unless they are told.
	moved := f.bypassed && (f.parent != parent || !bypassed)
	if !f.placed || f.bypassed {
		f.skip(at, nil)
	}
	if !f.confirmed {
		f.confirmed, f.promise = true, at
	}
	f.placed, f.parent, f.bypassed = true, parent, bypassed
	f.retry.Stop()
	f.goal = f.goal.Max(at)
	if moved || !slices.Equal(missing, f.missing) {
		f.missing = missing
		for _, r := range f.t.forwarder.routes.All() {
			if r.active != nil {
				f.t.forwarder.confirm(r, moved)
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
func (f *feed) readLog() {
	f.cancel()
	f.stash, f.stashed, f.upstream = nil, 0, ""
	t, rv := f.t, f.t.rendezvous
	if rv == nil || !rv.readable() {
		return
	}
	head := rv.visible()
	f.confirm(t.peer.Self(), head.Beyond(nil), rv.missing, false)
	for !f.reading && !f.cursor.Covers(head) {
		f.readNext(rv, head)
	}
	f.waived = f.goal.Beyond(f.cursor.Max(head))
	rv.witness(f.cursor)
}

func (f *feed) readNext(rv *rendezvous, head tracker.Vector) {
	read := make([]entry, 0, f.t.holder.expected(f.cursor)) // one without an event is a hole
	f.reading = true
	f.t.holder.read(f.cursor, 0, func(entries backup.Entries[event.Copy]) {
		for e := range within(head, entries) {
			read = append(read, e)
		}
	}, func(valid bool) {
		if f.reading = false; !valid || f.t.feed != f || f.t.rendezvous != rv {
			return
		}
		for _, e := range read {
			if e.Item.Event == nil {
				f.skip(tracker.Vector{e.Position}, errPastRetention)
			} else if !f.cursor.Reached(e.Position) {
				f.cursor = f.cursor.Advance(e.Position)
				f.take(e)
			}
		}
	})
}

func (f *feed) onBatch(in protocol.Inbound, m *wire.Batch) error {
	b, err := decodeBatch(m.Version, m.Stretch, in.Copies)
	if err != nil {
		return err
	}
	if !f.accepts(m.Version) {
		f.t.Decline(in.From)
		return nil
	}
	if m.Mark != 0 {
		if in.From != f.upstream || m.Mark < f.acks.Mark {
			f.ack()
			f.upstream, f.acks = in.From, tracker.Acks{}
		}
		f.acks.Mark = m.Mark
	}
	f.offer(b)
	return nil
}

// done combines the acknowledgements of the routes.
func (fw *forwarder) done() tracker.Vector {
	done := fw.feed.cursor
	for _, r := range fw.routes.All() {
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

func (f *feed) ack() {
	if f.upstream == "" {
		return
	}
	done := f.t.forwarder.done()
	if !f.acks.Owed() && slices.Equal(done, f.ackedDone) {
		return
	}
	f.ackedDone = done
	f.t.send(f.upstream, &wire.Scout{Body: &wire.Scout_Ack{Ack: &wire.Ack{Mark: f.acks.Sent(f.t.peer.Now()), At: f.cursor.Words(), Done: done.Words()}}})
}

func (f *feed) onTick(now time.Time) {
	if f.t.forwarder.routes.Len() == 0 {
		return
	}
	f.stale = f.retry.Due(f.t.peer) || f.stale
	f.t.forwarder.changed = f.t.forwarder.changed || f.t.forwarder.narrowed || (f.singly && f.t.peer.Version1For() == 0)
	if f.t.forwarder.changed || (f.stale && !f.t.IsRoot()) {
		f.t.touch()
	}
	f.mustFetch = f.lossReport.due(now, f.t.peer.Refresh()) || f.mustFetch
	f.tick(now)
	if f.acks.Due(now) && !f.t.peer.Links.IsDown(f.upstream) {
		f.ack()
	}
}
