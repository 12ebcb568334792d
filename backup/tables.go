package backup

import (
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// A node keeps at most MaxFiltersPerOwner filters for one peer, and maxFilters
// for all; a long filter counts once more for each 256 bytes. A table that doesn't
// fit costs its children time, never events.
const (
	MaxFiltersPerOwner = 1 << 14
	maxFilters         = 8 * MaxFiltersPerOwner
)

// Route is where the events for one child go.
type Route struct {
	Receiver overlay.ID
	// Version is the receiver's name for these filters.
	Version uint64
	Filters []predicate.Predicate
	// Wheres is empty, or has an expression for each filter.
	Wheres []predicate.Where
}

// Table is one peer's routes in one tree.
type Table struct {
	// Version names the filters that the owner had asked of its parent. They
	// cover the routes, which those of another version may not.
	Version uint64
	Routes  []Route
	Expires time.Time
}

func (t Table) filters() (n int) {
	for _, r := range t.Routes {
		for _, f := range r.Filters {
			n += 1 + len(f.String())/256
		}
		for _, w := range r.Wheres {
			n += len(w.String()) / 256
		}
	}
	return n
}

type key struct {
	owner overlay.ID
	tree  string
}

// Tables is the copies that one node holds. The zero value holds none.
type Tables struct {
	// tables is in order of expiry, since every copy lasts as long.
	tables  overlay.Map[key, Table]
	byOwner overlay.Map[overlay.ID, int]
	total   int
}

// Put replaces the owner's table in a tree; one with no routes removes it. It
// reports false, and keeps neither, if the table is over a limit.
func (s *Tables) Put(owner overlay.ID, tree string, t Table) bool {
	k := key{owner, tree}
	s.remove(k)
	n := t.filters()
	if s.byOwner.Get(owner)+n > MaxFiltersPerOwner || s.total+n > maxFilters {
		return false
	}
	if n > 0 {
		s.tables.Set(k, t)
		s.count(owner, n)
	}
	return true
}

// Get returns the owner's table in a tree, which has no routes if there is none.
func (s *Tables) Get(owner overlay.ID, tree string) Table { return s.tables.Get(key{owner, tree}) }

// Owners returns the peers for which the node holds a table in the tree.
func (s *Tables) Owners(tree string) []overlay.ID {
	var owners []overlay.ID
	for owner := range s.byOwner.All() {
		if s.tables.Has(key{owner, tree}) {
			owners = append(owners, owner)
		}
	}
	return owners
}

// Expire removes the tables that were not renewed in time.
func (s *Tables) Expire(now time.Time) {
	for k, t := range s.tables.All() {
		if now.Before(t.Expires) {
			return
		}
		s.remove(k)
	}
}

func (s *Tables) remove(k key) {
	s.count(k.owner, -s.tables.Get(k).filters())
	s.tables.Delete(k)
}

func (s *Tables) count(owner overlay.ID, change int) {
	s.total += change
	if n := s.byOwner.Get(owner) + change; n > 0 {
		s.byOwner.Set(owner, n)
	} else {
		s.byOwner.Delete(owner)
	}
}
