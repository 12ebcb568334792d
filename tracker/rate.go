package tracker

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// DefaultPublishRate is about how many events one core can sign in a second, in batches.
const DefaultPublishRate = 500_000

// Rate counts each author's events in the present second. The zero value has none.
type Rate struct {
	second int64
	counts map[overlay.ID]int
}

// Check returns an error if the author's nth next event would be over the limit.
func (r *Rate) Check(author overlay.ID, n, limit int, now time.Time) error {
	if second := now.Unix(); second != r.second {
		r.second, r.counts = second, nil
	}
	if r.counts[author]+n > limit {
		return fmt.Errorf("over the limit of %d events a second from one author", limit)
	}
	return nil
}

// Add counts events that have passed Check.
func (r *Rate) Add(author overlay.ID, n int) {
	if r.counts == nil {
		r.counts = map[overlay.ID]int{}
	}
	r.counts[author] += n
}
