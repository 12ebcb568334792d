package backup

import (
	"log/slog"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// DefaultReplicas survives two crashes at once. Each replica more costs one
	// more copy and signature check of every event.
	DefaultReplicas = 2
	// stallTimeout is how long a peer may answer pings and nothing else before it
	// is passed over. A shorter time replaces a busy backup more often, and each
	// replacement is a new copy. It must exceed overlay.ResendTimeout, so that a
	// request is repeated before its peer is given up.
	stallTimeout = 10 * time.Second
	// shunFor is how long a backup that stalled is not chosen again.
	shunFor = 30 * time.Second
	// warnEvery keeps a million trees that lack a backup from filling the log.
	warnEvery = 30 * time.Second
)

// Host is the node on which a protocol keeps backups.
type Host struct {
	Clock  overlay.Clock
	Links  *overlay.Links
	Logger *slog.Logger
	// Replicas is f, the number of backups. 0 means none.
	Replicas int

	servers overlay.Map[overlay.ID, struct{}] // see noteServers
	warned  time.Time
}

// Choose returns the backups among the live peers, which are sorted by their
// distance from a key: the first f. They are the next in line to be that key's
// root, so a takeover seldom has to move anything. Takeovers and fetches look
// for copies near the key, so any other choice has to stay near it too.
func Choose(closest []overlay.ID, f int) []overlay.ID { return closest[:min(len(closest), f)] }

// Set is a root's backups, with a T that the protocol keeps about each.
type Set[T any] struct {
	overlay.Map[overlay.ID, T]
	host    *Host
	tree    slog.Attr // names the tree in the log
	shunned overlay.Map[overlay.ID, time.Time]
	short   bool
}

// NewSet returns a set that is empty until the first Update.
func NewSet[T any](host *Host, tree slog.Attr) Set[T] { return Set[T]{host: host, tree: tree} }

// Update chooses so many backups anew, passing over those that have stalled while
// one is left that has not: an event is never acknowledged with a single copy
// because its other holders are slow. It
// calls add for each newcomer, and reports whether the set changed.
func (s *Set[T]) Update(closest []overlay.ID, count int, add func(overlay.ID) T) (changed bool) {
	s.host.noteServers(closest)
	if slices.ContainsFunc(closest, func(id overlay.ID) bool { return !s.shunned.Has(id) }) {
		closest = slices.DeleteFunc(closest, s.shunned.Has)
	}
	chosen := Choose(closest, count)
	for id := range s.All() {
		if !slices.Contains(chosen, id) {
			s.Delete(id)
			changed = true
		}
	}
	for _, id := range chosen {
		if s.host.Links.Watch(id); !s.Has(id) {
			s.Set(id, add(id))
			changed = true
		}
	}
	short := len(chosen) < s.host.Replicas
	if now := s.host.Clock.Now(); short && !s.short && now.Sub(s.host.warned) >= warnEvery {
		s.host.warned = now
		s.host.Logger.Warn("too few peers for all backups", s.tree, "backups", len(chosen), "wanted", s.host.Replicas)
	}
	s.short = short
	return changed
}

// Short reports whether there are fewer than f backups.
func (s *Set[T]) Short() bool { return s.short }

// Tick marks the backups that have stalled, for the next Update to replace. owing
// says whether a backup has something to confirm, and when it last made progress.
func (s *Set[T]) Tick(owing func(T) (progress time.Time, owes bool)) {
	now := s.host.Clock.Now()
	overlay.DeleteFunc(&s.shunned, now.After)
	for id, b := range s.All() {
		if progress, owes := owing(b); owes && !s.shunned.Has(id) && overlay.Overdue(s.host.Clock, progress, stallTimeout) {
			s.host.Logger.Warn("a backup has stalled", s.tree, "peer", id)
			s.shunned.Set(id, now.Add(shunFor))
		}
	}
}
