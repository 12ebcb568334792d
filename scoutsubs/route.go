package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// routeID names a child, or one of the node's own subscriptions.
type routeID struct {
	peer  overlay.ID
	local uint64
}

// interest is one version of what a route wants.
type interest struct {
	version uint64
	filters []predicate.Predicate
	offer   shortcut
}

func (i *interest) all() []predicate.Predicate {
	if i == nil {
		return nil
	}
	return i.filters
}

// route is one way out of a node's feed.
type route struct {
	id  routeID
	sub *subscription // nil for a child

	// Events are matched against active alone, so that a batch holds exactly
	// what its version says. pending takes its place when version needs of the
	// feed is in effect; 0 means that no version covers it yet.
	active, pending *interest
	needs           uint64
	charged         int       // bytes of filters
	shortcut        *shortcut // active's offer, while it is in use

	// The route has been sent, or told that it has missed, everything up to
	// sent. queue holds the matching entries from there to the feed's cursor.
	sent    tracker.Vector
	queue   []entry
	touched bool
	owed    bool // a batch, even an empty one
	flushed time.Time

	window      tracker.Window
	acked, done tracker.Vector

	// A route outlives a child that is down until its children have rejoined,
	// and meanwhile goes by way of one of the child's backups.
	backups []overlay.ID
	via     overlay.ID
	until   time.Time
}

func (r *route) bridged() bool { return !r.until.IsZero() }

// receiver is the peer that the route's batches go to.
func (r *route) receiver() overlay.ID {
	switch {
	case r.shortcut != nil:
		return r.shortcut.to
	case r.via != "":
		return r.via
	}
	return r.id.peer
}

// version is the one by which the batches' reader knows the active filters.
func (r *route) version() uint64 {
	if r.shortcut != nil {
		return r.shortcut.version
	}
	return r.active.version
}

func (t *attributeTree) onInterest(from overlay.ID, m *wire.Interest) error {
	if child, _ := t.Child(from); !child {
		return nil
	}
	filters, err := decodeFilters(t.Name, m.Filters)
	if err != nil {
		return err
	}
	r := t.routes.Get(routeID{peer: from})
	if r != nil && r.bridged() {
		t.removeRoute(r)
		r = nil
	}
	if r == nil {
		r = t.addRoute(routeID{peer: from})
	}
	if err := t.p.charge(r, textBytes(m.Filters)); err != nil {
		t.Refuse(from, err)
		return nil
	}
	r.backups = t.peer.LearnAll(m.Backups)
	switch {
	case r.pending != nil && r.pending.version == m.Version:
	case r.pending == nil && r.active != nil && r.active.version == m.Version:
		t.confirm(r, false)
	default:
		t.propose(r, &interest{version: m.Version, filters: filters, offer: t.offerOf(m)})
	}
	return nil
}

func (t *attributeTree) addRoute(id routeID) *route {
	r := &route{id: id}
	t.routes.Set(id, r)
	return r
}

func (t *attributeTree) propose(r *route, i *interest) {
	if r.pending == nil {
		t.waiting = append(t.waiting, r)
	} else {
		t.narrowed = true
	}
	r.pending, r.needs, t.changed = i, 0, true
	t.touch()
}

// activate starts the routes that the feed now covers.
func (t *attributeTree) activate() {
	f := t.feed
	t.waiting = slices.DeleteFunc(t.waiting, func(r *route) bool {
		if r.pending == nil {
			return true
		}
		if r.needs == 0 || r.needs > f.effective {
			return false
		}
		if r.active != nil {
			r.owed = true
			t.flush(r)
			t.narrow()
		}
		r.active, r.pending = r.pending, nil
		r.sent, r.acked, r.done = f.cursor, nil, f.cursor
		t.takeShortcut(r)
		t.table.Set(r, r.active.filters, time.Time{})
		t.copyStale = true
		t.confirm(r, false)
		return true
	})
}

// confirm tells a route where its stream stands.
func (t *attributeTree) confirm(r *route, moved bool) {
	r.owed = r.owed || !r.sent.Covers(t.feed.cursor)
	t.flush(r)
	switch {
	case r.sub != nil:
		r.sub.confirmed()
	case !r.bridged():
		t.send(r.id.peer, &wire.Scout{Body: &wire.Scout_Confirm{Confirm: &wire.Confirm{
			Version: r.active.version, At: r.sent.Words(), Shortcut: r.shortcut != nil, Missing: t.feed.missing.Words(), Moved: moved,
		}}})
	}
}

func (t *attributeTree) removeRoute(r *route) {
	t.routes.Delete(r.id)
	t.table.Remove(r)
	_ = t.p.charge(r, 0) // less is never over the limit
	r.active, r.pending, r.queue = nil, nil, nil
	t.copyStale = true
	t.narrow()
	if r.sub != nil {
		t.locals--
	} else if r.bridged() {
		t.bridges--
	}
	t.hold()
}

func (t *attributeTree) narrow() {
	t.narrowed = true
	t.changed = t.changed || t.routes.Len() <= eagerRoutes
	t.touch()
}
