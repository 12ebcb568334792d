package pulsarcast

import (
	"fmt"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

const (
	// A node whose filters are over either of these limits takes every event.
	maxSieveFilters = 64
	maxSieveBytes   = 64 << 10
	// maxChildSieveBytes bounds one child's sieves in all topics. Beyond it, the child
	// is sent every event of the further ones.
	maxChildSieveBytes = 1 << 20
	// maxPostponedSieve is the largest sieve that is kept with a fetch that has to wait.
	maxPostponedSieve = 1 << 10
	// maxHeaders is how many headers a subscriber keeps. It fetches older ones again.
	maxHeaders = 1 << 15
)

// A sieve is the filters of a node that has no children, and whose subscriptions
// all have expressions. Of an event that matches none, it is sent only a header, which
// says where the event stands in its chain. So the reader keeps order and finds missed
// events as it always does, and no unwanted payload crosses the link.
//
// A sieve never changes. Other subscriptions make a new one, with no headers, since
// what the old one left out may now be wanted.
type sieve struct {
	version uint64
	filters []predicate.Filter
	bytes   int

	// Only the subscriber's own sieve has these.
	topic   *topic
	headers overlay.Map[cid.Cid, *cached]
}

// wantedSieve returns nil if the node needs every event.
func (t *topic) wantedSieve() *sieve {
	if len(t.readers) == 0 || t.inner {
		return nil
	}
	s := &sieve{topic: t}
	var subs []*topicSubscription
	for _, r := range t.readers {
		subs = append(subs, r.subs...)
	}
	for _, sub := range subs {
		if !slices.ContainsFunc(s.filters, sub.filter.Equal) {
			s.filters = append(s.filters, sub.filter)
			s.bytes += len(sub.filter.Attributes.Portable()) + len(sub.filter.Where.String())
		}
		if sub.filter.Where.IsZero() || len(s.filters) > maxSieveFilters || s.bytes > maxSieveBytes {
			return nil
		}
	}
	return s
}

// reviseSieve is called when subscriptions or children may have changed.
func (t *topic) reviseSieve() {
	old, s := t.sieve, t.wantedSieve()
	if old == s || old != nil && s != nil && slices.EqualFunc(old.filters, s.filters, predicate.Filter.Equal) {
		return
	}
	if t.sieve = s; s != nil {
		s.version = t.peer.Rand().Uint64()
	}
	t.attached = true // The parent is told again what to send.
	t.touch()
}

func (s *sieve) toWire() *wire.TopicSieve {
	if s == nil {
		return nil
	}
	m := &wire.TopicSieve{Version: s.version}
	for _, f := range s.filters {
		m.Filters = append(m.Filters, &wire.TopicFilter{Attributes: f.Attributes.Portable(), Where: f.Where.String()})
	}
	return m
}

// sieveFrom returns nil for a sieve that is absent or malformed, so that the peer is
// sent every event.
func (ts *Topics) sieveFrom(peer overlay.ID, m *wire.TopicSieve) *sieve {
	if len(m.GetFilters()) == 0 {
		return nil
	}
	s := &sieve{version: m.Version}
	for _, text := range m.Filters {
		var (
			f   predicate.Filter
			err error
		)
		if s.bytes += len(text.Attributes) + len(text.Where); s.bytes > maxSieveBytes || len(s.filters) == maxSieveFilters {
			err = fmt.Errorf("over the limit of %d filters or %d bytes of them", maxSieveFilters, maxSieveBytes)
		} else if f.Where, err = predicate.ParseWhere(text.Where); err == nil && text.Attributes != "" {
			f.Attributes, err = predicate.ParsePortable(text.Attributes)
		}
		if err != nil {
			ts.peer.Malformed(peer, err)
			return nil
		}
		s.filters = append(s.filters, f)
	}
	return s
}

// setSieve replaces a child's sieve. Nil removes it.
func (rl *relay) setSieve(child overlay.ID, s *sieve) {
	if old := rl.sieves.Get(child); old != nil {
		rl.sieveBytes.Add(child, -old.bytes)
		rl.sieves.Delete(child)
	}
	if s != nil && rl.sieveBytes[child]+s.bytes <= maxChildSieveBytes {
		rl.sieveBytes.Add(child, s.bytes)
		rl.sieves.Set(child, s)
	}
}

// sift divides events into those that pass and the headers of the others. payloads has
// one for each event. With no sieve, all pass.
func (s *sieve) sift(copies []event.Copy, payloads []predicate.Payload) (passed []event.Copy, omitted []*wire.TopicHeader) {
	if s == nil {
		return copies, nil
	}
	for i, c := range copies {
		if slices.ContainsFunc(s.filters, func(f predicate.Filter) bool { return f.MayMatch(c.Attributes, &payloads[i]) }) {
			passed = append(passed, c)
			continue
		}
		header := &wire.TopicHeader{Head: headOf(c.Event).toWire(), Sealed: c.Seal != nil}
		for _, link := range allLinksOf(c.Event) {
			header.Links = append(header.Links, link.Bytes())
		}
		omitted = append(omitted, header)
	}
	return passed, omitted
}

func payloadsIn(copies []event.Copy) []predicate.Payload {
	payloads := make([]predicate.Payload, len(copies))
	for i, c := range copies {
		payloads[i].Reset(c.Payload)
	}
	return payloads
}

// openHeader returns an omitted event as the reader needs it, or nil if the header is
// malformed. Nothing proves a header, so it is taken only from the parent or the root,
// which could as well withhold events, and it never enters the cache.
func (t *topic) openHeader(m *wire.TopicHeader) *cached {
	heads := headsFromWire([]*wire.TopicHead{m.GetHead()})
	if len(heads) == 0 || len(m.Links) == 0 || len(m.Links) > 2*event.MaxParents {
		return nil
	}
	h := heads[0]
	e := &event.Event{ID: h.id, Author: h.chain.Author, Session: h.chain.Session, Seq: h.seq, Time: time.UnixMilli(h.unixMilli)}
	for _, link := range m.Links {
		id, err := cid.Cast(link)
		if err != nil {
			return nil
		}
		e.Parents = append(e.Parents, id)
	}
	if m.Sealed {
		e.Seal, e.Parents = &event.Seal{Publisher: e.Author, Session: e.Session, Seq: e.Seq, Parents: e.Parents}, nil
	}
	return &cached{id: h.id, descriptor: t.latest, event: e, omitted: true}
}

// header returns nil unless the sieve has left the event out.
func (s *sieve) header(id cid.Cid) *cached {
	if s == nil {
		return nil
	}
	return s.headers.Get(id)
}

// takeChain keeps the headers at the front of a list for as long as they are the
// chain back from id. It returns the rest, and the ID that the chain has come to.
func (s *sieve) takeChain(id cid.Cid, headers []*wire.TopicHeader) (cid.Cid, []*wire.TopicHeader) {
	for ; len(headers) > 0; headers = headers[1:] {
		b := s.topic.openHeader(headers[0])
		if b == nil || b.id != id {
			break
		}
		s.headers.Push(id, b, maxHeaders)
		id = linksOf(b.event)[0]
	}
	return id, headers
}

// onOmitted takes the headers that the parent has pushed.
func (rl *relay) onOmitted(from overlay.ID, m *wire.TopicPush) {
	stale := rl.sieve == nil || rl.sieve.version != m.Sieve
	for _, header := range m.Omitted {
		b := rl.openHeader(header)
		if b == nil {
			rl.peer.Malformed(from, fmt.Errorf("a malformed header on topic %q", rl.latest.Name))
			return
		}
		if rl.heads.advance(headOf(b.event), !stale); !stale {
			rl.sieve.headers.Push(b.id, b, maxHeaders)
			rl.offerToReaders(b, 0)
		}
	}
	if stale && len(m.Omitted) > 0 {
		// A new subscription or child may want these events, and fetches them by the heads.
		rl.spread(from, nil)
	}
}
