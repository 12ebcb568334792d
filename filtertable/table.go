package filtertable

import (
	"cmp"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// A Table holds a set of filters for each route. A route stays, even with no
// filter, until it is removed or expires. Routes are always listed oldest first.
//
// The zero Table is empty and ready to use. A Table must not be copied after
// use, nor used by two goroutines at once, not even to Match. It sets no limit
// of its own: callers bound it with Len and FilterCount.
type Table[R comparable] struct {
	routes  keyedSet[R, *route[R]]
	index   node[*route[R]]
	serial  uint64      // the last number given to a route, an entry or a call of Match
	matched []*route[R] // scratch for Match, with room for every route
}

type route[R comparable] struct {
	id        R
	created   uint64 // the serial at its creation, which orders routes by age
	lastMatch uint64 // the serial of the last Match that listed it, to list it only once
	expires   time.Time
	filters   keyedSet[string, *entry[*route[R]]]
}

func (r *route[R]) key() R { return r.id }

func (t *Table[R]) nextSerial() uint64 {
	t.serial++
	return t.serial
}

func (t *Table[R]) ensureRoute(id R) *route[R] {
	r := t.routes.get(id)
	if r == nil {
		r = &route[R]{id: id, created: t.nextSerial()}
		t.routes.add(r)
		t.matched = slices.Grow(t.matched, t.Len())
	}
	return r
}

// keyOf joins the texts with a byte that no predicate has.
func keyOf(filter predicate.Filter) string {
	if filter.Where.IsZero() {
		return filter.Attributes.String()
	}
	return filter.Attributes.String() + "\x00" + filter.Where.String()
}

func (t *Table[R]) add(r *route[R], filter predicate.Filter) (e *entry[*route[R]]) {
	if filter.Where.IsZero() {
		e = t.enter(r, filter.Attributes, nil)
	} else {
		n := &narrowed[*route[R]]{Filter: filter, key: keyOf(filter)}
		for _, conditions := range filter.Conditions() {
			n.entries = append(n.entries, t.enter(r, conditions, n))
		}
		e = n.entries[0]
	}
	r.filters.add(e)
	return e
}

func (t *Table[R]) enter(r *route[R], conditions predicate.Predicate, n *narrowed[*route[R]]) *entry[*route[R]] {
	e := &entry[*route[R]]{filter: conditions, owner: r, id: t.nextSerial(), narrowed: n}
	t.index.insert(e, 0)
	return e
}

func (t *Table[R]) drop(e *entry[*route[R]]) {
	e.owner.filters.remove(e.key())
	t.unindex(e)
}

func (t *Table[R]) unindex(e *entry[*route[R]]) {
	if e.narrowed == nil {
		t.index.remove(e, 0)
		return
	}
	for _, e := range e.narrowed.entries {
		t.index.remove(e, 0)
	}
}

// Set replaces the route's filters and its expiry; the zero time means never.
// Repeated and zero filters are left out. The slice is not kept.
func (t *Table[R]) Set(route R, filters []predicate.Predicate, expires time.Time) {
	plain := make([]predicate.Filter, len(filters))
	for i, filter := range filters {
		plain[i].Attributes = filter
	}
	t.SetFilters(route, plain, expires)
}

// SetFilters is Set for filters that may have expressions. Those without attributes
// are left out.
func (t *Table[R]) SetFilters(route R, filters []predicate.Filter, expires time.Time) {
	r := t.ensureRoute(route)
	r.expires = expires
	// A new summary is mostly the old one, so leave what stays in the index.
	for _, filter := range filters {
		if filter.Attributes.IsZero() {
			continue
		}
		e := r.filters.get(keyOf(filter))
		if e == nil {
			e = t.add(r, filter)
		}
		e.keep = true
	}
	for i := len(r.filters.items) - 1; i >= 0; i-- {
		if e := r.filters.items[i]; e.keep {
			e.keep = false
		} else {
			t.drop(e)
		}
	}
}

// Add gives the route one more filter, in logarithmic time, and reports whether
// it was new. A route that Add creates never expires. A zero filter is ignored.
func (t *Table[R]) Add(route R, filter predicate.Predicate) bool {
	return t.AddFilter(route, predicate.Filter{Attributes: filter})
}

// AddFilter is Add for a filter that may have an expression.
func (t *Table[R]) AddFilter(route R, filter predicate.Filter) bool {
	if filter.Attributes.IsZero() {
		return false
	}
	r := t.ensureRoute(route)
	if r.filters.get(keyOf(filter)) != nil {
		return false
	}
	t.add(r, filter)
	return true
}

// Drop takes one filter from the route, in logarithmic time, and reports whether
// it was there. The route stays.
func (t *Table[R]) Drop(route R, filter predicate.Predicate) bool {
	return t.DropFilter(route, predicate.Filter{Attributes: filter})
}

// DropFilter is Drop for a filter that may have an expression.
func (t *Table[R]) DropFilter(route R, filter predicate.Filter) bool {
	r := t.routes.get(route)
	if r == nil {
		return false
	}
	e := r.filters.get(keyOf(filter))
	if e != nil {
		t.drop(e)
	}
	return e != nil
}

// Refresh changes when the route expires, and reports whether it is there.
func (t *Table[R]) Refresh(route R, expires time.Time) bool {
	r := t.routes.get(route)
	if r != nil {
		r.expires = expires
	}
	return r != nil
}

// Remove deletes the route with its filters, and reports whether it was there.
func (t *Table[R]) Remove(route R) bool {
	r := t.routes.get(route)
	if r == nil {
		return false
	}
	for _, e := range r.filters.items {
		t.unindex(e)
	}
	t.routes.remove(route)
	if room := cap(t.routes.items); cap(t.matched) > 2*room {
		t.matched = slices.Grow(t.matched[:0:0], room)
	}
	return true
}

// Expire removes and returns the routes whose expiry is not after now. It looks
// at every route. Until it is called, such routes go on matching.
func (t *Table[R]) Expire(now time.Time) []R {
	var due []*route[R]
	for _, r := range t.routes.items {
		if !r.expires.IsZero() && !r.expires.After(now) {
			due = append(due, r)
		}
	}
	ids := appendOldestFirst(nil, due)
	for _, id := range ids {
		t.Remove(id)
	}
	return ids
}

// Len returns the number of routes.
func (t *Table[R]) Len() int { return len(t.routes.items) }

// Has reports whether the route is there.
func (t *Table[R]) Has(route R) bool { return t.routes.get(route) != nil }

// Routes returns the routes in a new slice.
func (t *Table[R]) Routes() []R { return appendOldestFirst(nil, slices.Clone(t.routes.items)) }

// FilterCount returns the number of the route's filters.
func (t *Table[R]) FilterCount(route R) int {
	if r := t.routes.get(route); r != nil {
		return len(r.filters.items)
	}
	return 0
}

// Filters returns the route's filters in a new slice, sorted by canonical text.
// Of a filter with an expression it gives the attributes.
func (t *Table[R]) Filters(route R) []predicate.Predicate {
	r := t.routes.get(route)
	if r == nil {
		return nil
	}
	filters := make([]predicate.Predicate, len(r.filters.items))
	for i, e := range r.filters.items {
		if filters[i] = e.filter; e.narrowed != nil {
			filters[i] = e.narrowed.Attributes
		}
	}
	slices.SortFunc(filters, byText)
	return filters
}

// Match appends to into, once each, the routes that have a filter which the
// event matches. It does not allocate if into has room. The event has no payload,
// so it matches no expression.
func (t *Table[R]) Match(event predicate.Predicate, into []R) []R {
	return t.MatchEvent(event, nil, into)
}

// MatchEvent is Match for an event with a payload. That is not read unless a filter
// with an expression asks. Expressions are evaluated within
// the bound of [predicate.Where.MayMatch].
func (t *Table[R]) MatchEvent(attributes predicate.Predicate, payload *predicate.Payload, into []R) []R {
	now, matched := t.nextSerial(), t.matched
	t.index.search(&probe{attributes, payload}, func(e *entry[*route[R]]) bool {
		var matches bool
		if n := e.narrowed; n == nil {
			matches = e.filter.Matches(attributes)
		} else if payload != nil && n.lastMatch != now && e.owner.lastMatch != now {
			n.lastMatch, matches = now, n.MayMatch(attributes, payload)
		}
		if matches && e.owner.lastMatch != now {
			e.owner.lastMatch = now
			matched = append(matched, e.owner)
		}
		return len(matched) < t.Len()
	})
	into = appendOldestFirst(into, matched)
	clear(matched) // Otherwise the scratch space would keep removed routes alive.
	return into
}

// appendOldestFirst sorts routes in place.
func appendOldestFirst[R comparable](ids []R, routes []*route[R]) []R {
	slices.SortFunc(routes, func(a, b *route[R]) int { return cmp.Compare(a.created, b.created) })
	for _, r := range routes {
		ids = append(ids, r.id)
	}
	return ids
}

func byTexts(f, g predicate.Filter) int {
	return cmp.Or(byText(f.Attributes, g.Attributes), cmp.Compare(f.Where.String(), g.Where.String()))
}

func byText(p, q predicate.Predicate) int { return cmp.Compare(p.String(), q.String()) }
