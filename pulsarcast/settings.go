package pulsarcast

import (
	"cmp"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Settings tunes authored topics. The zero value works.
type Settings struct {
	// Replicas is f: how many backups hold an event, beside the root, before it is
	// acknowledged. 0 means none.
	Replicas int
	// Retention is how long events are kept and republished. The default is 24 hours.
	Retention time.Duration
	// StoreFirst makes this node, as a root, store each event in the DHT before it
	// forwards and acknowledges it, as the paper does. That adds a DHT write to
	// every event's latency.
	StoreFirst bool
	// CacheBytes bounds the blocks kept in memory. The default is 64 MiB. With
	// less, repairs and slow subscribers turn to other peers sooner.
	CacheBytes int
	// Patience is how long a publisher waits for any progress, and a subscriber
	// for a missed event, before it reports failure. The default is 2 minutes.
	// The events behind a missed one wait with it. An overloaded node waits longer.
	Patience time.Duration
	// PublishRate is how many events a second this node, as a topic's root, takes from
	// one author. The default is 50,000.
	PublishRate int
}

func (s Settings) withDefaults() Settings {
	const minCache = 4 << 20 // the answer to one fetch must fit
	s.Replicas = max(s.Replicas, 0)
	s.Retention = cmp.Or(max(s.Retention, 0), backup.DefaultMaxAge)
	s.CacheBytes = max(cmp.Or(max(s.CacheBytes, 0), 64<<20), minCache)
	s.Patience = cmp.Or(max(s.Patience, 0), 2*time.Minute)
	s.PublishRate = cmp.Or(max(s.PublishRate, 0), tracker.DefaultPublishRate)
	return s
}
