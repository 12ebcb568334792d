package overlay

import (
	"slices"
	"time"
)

// Deprecated: use [UnderLoad].
func Patience(c Clock, timeout time.Duration) time.Duration { return UnderLoad(c, timeout) }

// Vanished counts the peers for which HasVanished holds, clients included.
//
// Deprecated: use [Links.HasVanished].
func (l *Links) Vanished(after time.Time) int {
	return len(slices.DeleteFunc(l.down.Keys(), func(peer ID) bool { return !l.HasVanished(peer, after) }))
}
