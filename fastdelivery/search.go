package fastdelivery

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// maxSearches is how many searches a node can have under way.
const maxSearches = 4096

// Listing is a group that a search found.
type Listing struct {
	Name
	// Contact has the addresses that the publisher signed.
	Contact *wire.Contact
}

// search collects the answers of the boards of a query's attributes.
type search struct {
	boards  *boards
	query   predicate.Predicate
	done    func([]Listing, error)
	pending int
	found   overlay.Map[advertKey, *advert]
	err     error
}

// Search finds the advertised groups that admit the query as a filter. Unless it
// returns an error, it calls done once, after it has returned, with the groups
// in order of predicate and publisher. It fails if one of the boards does.
func (s *Service) Search(query predicate.Predicate, done func([]Listing, error)) error {
	b := s.boards
	if s.leaving {
		return protocol.ErrClosed
	}
	if b.searches >= maxSearches {
		return fmt.Errorf("%w: over the limit of %d searches under way", overlay.ErrRefused, maxSearches)
	}
	if err := checkPredicate(query); err != nil {
		return err
	}
	trees, err := b.treesOf(query)
	if err != nil {
		return err
	}
	b.searches++
	q := &search{boards: b, query: query, done: done, pending: len(trees)}
	for _, t := range trees {
		b.ask(&request{tree: t, query: query.Portable(), done: q.answered})
	}
	return nil
}

func (q *search) answered(r *request, err error) {
	peer := q.boards.peer
	q.err = cmp.Or(q.err, err)
	for _, ad := range r.found {
		adv, err := openAdvert(peer, r.tree.Name, ad)
		if err != nil {
			peer.Malformed(r.sentTo, err)
			continue
		}
		if old := q.found.Get(adv.key()); !adv.withdrawn && Admits(adv.Predicate, q.query) == nil && (old == nil || adv.issued > old.issued) {
			q.found.Set(adv.key(), adv)
		}
	}
	if q.pending--; q.pending > 0 {
		return
	}
	q.boards.searches--
	if q.err != nil {
		q.done(nil, fmt.Errorf("searching for %s: %w", q.query, q.err))
	} else {
		q.done(q.listings(), nil)
	}
}

func (q *search) listings() []Listing {
	var listings []Listing
	for _, adv := range q.found.All() {
		if _, ok := q.boards.peer.Learn(adv.contact); ok {
			listings = append(listings, Listing{adv.Name, adv.contact})
		}
	}
	slices.SortFunc(listings, func(a, b Listing) int {
		return cmp.Or(cmp.Compare(a.Predicate.String(), b.Predicate.String()), cmp.Compare(a.Publisher, b.Publisher))
	})
	return listings
}
