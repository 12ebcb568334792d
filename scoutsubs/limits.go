package scoutsubs

import (
	"fmt"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/tracker"
)

const (
	// maxFilterBytes bounds the text of one child's filters, in all trees.
	maxFilterBytes = 16 << 20
	// maxScans bounds the comparisons of an entry with a filter that one peer's
	// fetches cost in one tick, to about a tenth of it. Later ones go unanswered,
	// and are repeated.
	maxScans = 2 << 20
	// maxFetches bounds one peer's fetches that wait for the disk.
	maxFetches = 4096
	// trustedRank is how many peers may be closer to a key than one from which the
	// rendezvous takes parts of the log. Holders were among the f+1 closest once.
	trustedRank = 20
)

// charge makes so many bytes of filters the route's part of its child's limit.
func (p *Protocol) charge(r *route, bytes int) error {
	total := p.filterBytes[r.id.peer] + bytes - r.charged
	if total > maxFilterBytes {
		return fmt.Errorf("%w: over the limit of %d MiB of filters from one peer", overlay.ErrRefused, maxFilterBytes>>20)
	}
	p.filterBytes.Add(r.id.peer, bytes-r.charged)
	r.charged = bytes
	return nil
}

func textBytes(texts []string) (n int) {
	for _, text := range texts {
		n += len(text)
	}
	return n
}

// trusts reports whether the peer is close enough to the key to have held the log.
func (t *attributeTree) trusts(peer overlay.ID) bool { return t.Rank(peer) < trustedRank }

// mergeReports merges what others say of a log. A full vector counts all older
// segments as reached, which would let one message hush every later loss, so
// this starts afresh well before that.
func mergeReports(old, news tracker.Vector) tracker.Vector {
	const most = tracker.MaxSegments / 2
	news = news[max(0, len(news)-most):]
	if merged := old.Max(news); len(merged) <= most+most/2 {
		return merged
	}
	return news
}
