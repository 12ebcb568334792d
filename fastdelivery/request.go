package fastdelivery

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// request is a post or a search on its way to the rendezvous of one attribute.
type request struct {
	id    uint64
	tree  *tree.Tree
	ad    *wire.Advertisement // for a post
	query string              // of a search, or the predicate of the group posted
	done  func(*request, error)

	began  time.Time
	retry  overlay.Retry
	sentTo overlay.ID // "" if it is to be sent (again)
	page   uint32     // the next of the answer
	found  []*wire.Advertisement
}

// treesOf returns the trees of a predicate's attributes.
func (b *boards) treesOf(p predicate.Predicate) ([]*tree.Tree, error) {
	trees := make([]*tree.Tree, p.Len())
	for i := range trees {
		var err error
		if trees[i], err = b.forest.Tree(p.At(i).Name(), b.peer.Self()); err != nil {
			return nil, err
		}
	}
	return trees, nil
}

// ask sends a request at the end of the turn, and again until it is answered.
func (b *boards) ask(r *request) {
	r.id, r.began = randomID(b.peer), b.peer.Now()
	b.requests.Set(r.id, r)
	b.unsent = true
}

func (b *boards) resend(which func(*request) bool) {
	for _, r := range b.requests.All() {
		if which(r) {
			r.sentTo, b.unsent = "", true
		}
	}
}

func (b *boards) flush() {
	if !b.unsent {
		return
	}
	b.unsent = false
	for _, r := range b.requests.All() {
		if r.sentTo != "" {
			continue
		}
		if r.sentTo = r.tree.Root(); r.sentTo == "" {
			continue
		}
		m := &wire.Board{Kind: wire.Board_SEARCH, Attribute: r.tree.Name, Request: r.id}
		if r.ad != nil {
			m.Kind, m.Advertisements = wire.Board_POST, []*wire.Advertisement{r.ad}
		} else {
			m.Query = r.query
		}
		r.retry.Sent(b.peer.Now())
		b.send(r.sentTo, m)
	}
}

func (b *boards) onAnswer(from overlay.ID, m *wire.Board) {
	r := b.requests.Get(m.Request)
	if r == nil || from != r.sentTo {
		return
	}
	if m.Refusal != "" {
		b.finish(r, overlay.Refusal(from, m.Refusal))
		return
	}
	if m.Page == 0 {
		r.page, r.found = 0, nil
	}
	if m.Page != r.page {
		return // One was lost, so the request will be repeated.
	}
	const maxPages = maxPerBoard*maxAdvertisement/wire.MaxBatchBytes + 1
	r.page++
	r.retry.Progress(b.peer.Now())
	r.found = append(r.found, m.Advertisements[:min(len(m.Advertisements), maxPerBoard-len(r.found))]...)
	if !m.More || r.page > maxPages {
		b.finish(r, nil)
	}
}

func (b *boards) finish(r *request, err error) {
	b.requests.Delete(r.id)
	r.done(r, err)
}

func (b *boards) tickRequests(now time.Time) {
	for _, r := range b.requests.All() {
		if waited := now.Sub(r.began); overlay.Overdue(b.peer, r.began, requestTimeout) {
			b.finish(r, fmt.Errorf("the board of %q did not answer in %s: check that the node has peers", r.tree.Name, waited.Truncate(time.Second)))
		} else if r.tree.Root() != r.sentTo {
			r.sentTo, b.unsent = "", true
			r.retry.Stop()
		} else if r.sentTo != "" && r.retry.Due(b.peer) {
			r.sentTo, b.unsent = "", true
		}
	}
}
