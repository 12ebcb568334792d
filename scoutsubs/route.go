package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/filtertable"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// forwarder passes the feed on to children and to the node's own subscriptions.
type forwarder struct {
	*attributeTree
	routes  overlay.Map[routeID, *route]
	table   filtertable.Table[*route] // the routes' active filters
	waiting []*route                  // those with a pending interest
	touched []*route                  // those with something to send
	matched []*route                  // reused by match
	// payloads holds those that match has read, until the subscriptions have checked them too.
	payloads map[*event.Event]*predicate.Payload
	unread   *predicate.Payload // for match to use next
	// changed says that the feed's filters or shortcut may no longer fit the
	// routes, and narrowed that some filter has gone.
	changed, narrowed bool
	// locals and bridges count the routes that no child stands behind: those of
	// subscriptions, and those that outlive a failed child.
	locals, bridges int
	lastLocal       uint64
	// backupsStale is set when the backups' copy of the table is out of date.
	backupsStale bool
	// backedUp is set while they hold routes, so that an emptied table is withdrawn.
	backedUp bool
}

// routeID names a child, or one of the node's own subscriptions.
type routeID struct {
	peer  overlay.ID
	local uint64
}

// interest is one version of what a route wants.
type interest struct {
	version uint64
	filters []predicate.Filter
	offer   shortcut
}

func (i *interest) all() []predicate.Filter {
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
	queued  int // the last time, which is a guess at the next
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

func (fw *forwarder) onInterest(from overlay.ID, m *wire.Interest) error {
	if child, _ := fw.Child(from); !child {
		return nil
	}
	filters, err := decodeFilters(fw.Name, m.Filters, m.Wheres)
	if err != nil {
		return err
	}
	r := fw.routes.Get(routeID{peer: from})
	if r != nil && r.bridged() {
		fw.removeRoute(r)
		r = nil
	}
	if r == nil {
		r = fw.addRoute(routeID{peer: from})
	}
	if err := fw.p.charge(r, textBytes(m.Filters)+textBytes(m.Wheres)); err != nil {
		fw.Refuse(from, err)
		return nil
	}
	r.backups = fw.peer.LearnAll(m.Backups)
	switch {
	case r.pending != nil && r.pending.version == m.Version:
	case r.pending == nil && r.active != nil && r.active.version == m.Version:
		fw.confirm(r, false)
	default:
		fw.propose(r, &interest{version: m.Version, filters: filters, offer: fw.offerOf(m)})
	}
	return nil
}

func (fw *forwarder) addRoute(id routeID) *route {
	r := &route{id: id}
	fw.routes.Set(id, r)
	return r
}

func (fw *forwarder) propose(r *route, i *interest) {
	if r.pending == nil {
		fw.waiting = append(fw.waiting, r)
	} else {
		fw.narrowed = true
	}
	r.pending, r.needs, fw.changed = i, 0, true
	fw.touch()
}

// activate starts the routes that the feed now covers.
func (fw *forwarder) activate() {
	f := fw.feed
	fw.waiting = slices.DeleteFunc(fw.waiting, func(r *route) bool {
		if r.pending == nil {
			return true
		}
		if r.needs == 0 || r.needs > f.effective {
			return false
		}
		if r.active != nil {
			r.owed = true
			fw.flush(r)
			fw.narrow()
		}
		r.active, r.pending = r.pending, nil
		r.sent, r.acked, r.done = f.cursor, nil, f.cursor
		fw.takeShortcut(r)
		fw.table.SetFilters(r, r.active.filters, time.Time{})
		fw.backupsStale = true
		fw.confirm(r, false)
		return true
	})
}

// confirm tells a route where its stream stands.
func (fw *forwarder) confirm(r *route, moved bool) {
	r.owed = r.owed || !r.sent.Covers(fw.feed.cursor)
	fw.flush(r)
	switch {
	case r.sub != nil:
		r.sub.confirmed()
	case !r.bridged():
		fw.send(r.id.peer, &wire.Scout{Body: &wire.Scout_Confirm{Confirm: &wire.Confirm{
			Version: r.active.version, At: r.sent.Words(), Shortcut: r.shortcut != nil, Missing: fw.feed.missing.Words(), Moved: moved,
		}}})
	}
}

func (fw *forwarder) removeRoute(r *route) {
	fw.routes.Delete(r.id)
	fw.table.Remove(r)
	_ = fw.p.charge(r, 0) // less is never over the limit
	r.active, r.pending, r.queue = nil, nil, nil
	fw.backupsStale = true
	fw.narrow()
	if r.sub != nil {
		fw.locals--
	} else if r.bridged() {
		fw.bridges--
	}
	fw.stayInTree()
}

func (fw *forwarder) narrow() {
	fw.narrowed = true
	fw.changed = fw.changed || fw.routes.Len() <= eagerRoutes
	fw.touch()
}
