package backup

import "time"

// What holders retain, unless the operator says otherwise.
const (
	// DefaultMaxAge lets a subscriber be away for a night.
	DefaultMaxAge = 24 * time.Hour
	// DefaultMaxBytes holds some 600,000 small events. On a node without a
	// datastore they take that much memory.
	DefaultMaxBytes = 256 << 20
)

// EmptyLogLifetime is how long a log outlasts the arrival of its last entry.
// Even when empty, it can tell a cursor whether that has missed anything.
func EmptyLogLifetime(maxAge time.Duration) time.Duration { return max(2*maxAge, time.Hour) }
