package pulsarcast

import (
	"errors"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// maxRequestBytes bounds the requests that wait at a publisher. More are
// dropped, and sent again by their authors.
const maxRequestBytes = 32 << 20

// requestRouter brings requests to a publisher: the root itself if it is allowed,
// or else the allowed subscriber that has offered for longest.
type requestRouter struct {
	requesters overlay.Map[overlay.ID, time.Time] // by their last request
	offers     overlay.Map[overlay.ID, time.Time]
}

func verdictMessage(v *wire.TopicVerdict) *wire.Topic {
	return &wire.Topic{Body: &wire.Topic_Verdict{Verdict: v}}
}

func refusalOf(chain event.Source, seq uint64, why error) *wire.TopicOutcome {
	return &wire.TopicOutcome{Session: chain.Session, Seq: seq, Refusal: overlay.Reason(why)}
}

// publisher returns who seals requests, or "" if nobody can.
func (r *topicRoot) publisher() overlay.ID {
	if self := r.t.peer.Self(); r.t.latest.MayPublish(self) {
		return self
	}
	for id := range r.offers.All() {
		if r.t.latest.MayPublish(id) {
			return id
		}
	}
	return ""
}

func (r *topicRoot) onOffer(from overlay.ID, offer bool) {
	before := r.publisher()
	if offer && r.t.latest.MayPublish(from) {
		setBounded(&r.offers, from, r.t.peer.Now())
	} else {
		r.offers.Delete(from)
	}
	if r.publisher() != before {
		r.askAgain()
	}
}

func (r *topicRoot) lostPublisher(peer overlay.ID, down bool) {
	was := r.publisher() == peer
	if down {
		r.offers.Delete(peer)
		r.requesters.Delete(peer)
	}
	if was {
		r.askAgain()
	}
}

func (r *topicRoot) askAgain() {
	for id := range r.requesters.All() {
		r.verdict(id).Again = true
	}
}

func (r *topicRoot) tickRequestRouter(now time.Time) {
	lease := 2 * r.t.peer.Refresh()
	overlay.DeleteFunc(&r.requesters, func(at time.Time) bool { return now.Sub(at) > lease })
	for id, at := range r.offers.All() {
		if now.Sub(at) > lease {
			r.lostPublisher(id, true)
		} else {
			r.t.peer.Links.Watch(id)
		}
	}
}

func (r *topicRoot) onRequests(in protocol.Inbound, m *wire.TopicSubmit) {
	t := r.t
	setBounded(&r.requesters, in.From, t.peer.Now())
	var passed []event.Copy
	for i, c := range in.Copies {
		if t.sealedEvent(requestOf(c.Event)) == nil || c.Author != in.From {
			d, err := t.checkRequest(c.Event, in.Rejected[i])
			if err == nil && c.Author != in.From {
				err = errors.New("only its author can submit a request")
			}
			if err != nil {
				r.reject(in.From, c.Event, err)
				break
			}
			if !r.hasParents(in.From, c.Event, d) || !r.withinRate(in.From, c.Event) {
				break
			}
		}
		passed = append(passed, c)
	}
	passed, m = r.skipSealed(passed, m)
	switch by := r.publisher(); {
	case by == t.peer.Self():
		t.queueRequests(passed, m)
	case by != "" && len(passed) > 0 && !t.peer.Congested(by): // Otherwise their author repeats them.
		relayed := &wire.TopicSubmit{First: m.First, After: m.After, Request: true, Relayed: true}
		// An update may still be on its way down the tree to the publisher.
		t.send(by, t.withDescriptor(&wire.Topic{Body: &wire.Topic_Submit{Submit: relayed}}), passed...)
	}
}

// skipSealed acknowledges the leading requests that were sealed before, and
// returns the rest. A publisher that has restarted would seal them again, which
// to a subscriber that has come since looks like another sequence.
func (r *topicRoot) skipSealed(requests []event.Copy, m *wire.TopicSubmit) ([]event.Copy, *wire.TopicSubmit) {
	for ; len(requests) > 0; requests = requests[1:] {
		b := r.t.sealedEvent(requestOf(requests[0].Event))
		if b == nil || !b.retained {
			break
		}
		if !r.submit(b.event.Publisher(), event.Copy{Event: b.event, Hops: b.hops}, positionOf(b.event), nil) {
			setBounded(&r.dropped, b.event.Author, true)
			return nil, m
		}
		m = &wire.TopicSubmit{First: requests[0].Seq + 1, After: b.id.Bytes(), Request: true}
	}
	return requests, m
}

func (t *topic) checkRequest(e *event.Event, objection error) (*event.Descriptor, error) {
	d, err := t.checkNew(e, objection)
	if err != nil {
		return nil, err
	}
	if e.Seal != nil || (d.Linking == event.LastSeen && len(e.Parents) > 1) {
		return nil, errors.New("a request that is already sealed or linked")
	}
	if err := checkLinks(d, e); err != nil {
		return nil, err
	}
	if err := permitsRequest(d, e.Author); err != nil {
		return nil, err
	}
	return d, permitsRequest(t.latest, e.Author)
}

func (t *topic) onRelayed(in protocol.Inbound, m *wire.TopicSubmit) {
	if in.From != t.rootQuery.to || !t.latest.MayPublish(t.peer.Self()) {
		return
	}
	if !t.rootQuery.offering() {
		t.rootQuery.await(func(error) {}) // That withdraws the offer.
		return
	}
	copies := in.Copies
	for i, c := range copies {
		if _, err := t.checkRequest(c.Event, in.Rejected[i]); err != nil && t.sealedEvent(requestOf(c.Event)) == nil {
			t.refuse(in.From, err)
			t.refuseRequest(c.Event, err)
			copies = copies[:i]
			break
		}
	}
	t.queueRequests(copies, m)
}

// refuseRequest tells a request's author, by way of the root.
func (t *topic) refuseRequest(e *event.Event, why error) {
	outcome := refusalOf(e.Source(), e.Seq, why)
	if t.root != nil {
		t.root.addOutcome(e.Author, outcome)
	} else if t.rootQuery.to != "" {
		outcome.Requester = []byte(e.Author)
		t.send(t.rootQuery.to, verdictMessage(&wire.TopicVerdict{Outcomes: []*wire.TopicOutcome{outcome}}))
	}
}

// passOn forwards the publisher's refusals of requests.
func (r *topicRoot) passOn(from overlay.ID, m *wire.TopicOutcome) {
	if to := overlay.ID(m.Requester); from == r.publisher() && r.requesters.Has(to) && m.Refusal != "" {
		r.addOutcome(to, refusalOf(event.Source{Author: to, Session: m.Session}, m.Seq, errors.New(m.Refusal)))
	}
}

// queueRequests lines requests up to be sealed, in their author's order.
func (t *topic) queueRequests(copies []event.Copy, m *wire.TopicSubmit) {
	o := &t.outbox
	known := func(r request) bool { return o.queued[r] || t.sealedEvent(r) != nil }
	for _, c := range copies {
		r := requestOf(c.Event)
		if o.queued[r] {
			continue
		}
		if o.requestBytes >= maxRequestBytes || (c.Seq > m.First && !known(request{r.source, r.seq - 1})) {
			return
		}
		item := &outgoing{request: c}
		if id, ok := parseBlockID(m.After); ok && c.Seq == m.First {
			item.after = id
		}
		o.queued[r] = true
		o.requestBytes += c.Size() + blockOverhead
		o.add(item)
	}
}

// seal countersigns a request, as the next event of this node's chain.
func (o *outbox) seal(item *outgoing) (*event.Event, error) {
	t, e := o.t, item.request.Event
	d, err := t.version(e)
	if err != nil {
		return nil, err
	}
	if self := t.peer.Self(); !d.MayPublish(self) || !t.latest.MayPublish(self) {
		return nil, errors.New("the topic's publishers changed while the request was on its way: publish it again")
	}
	links := o.lastSeen()
	// If another publisher sealed the author's previous request, a link keeps the order.
	after := t.sealedEvent(request{e.Source(), e.Seq - 1})
	if after == nil {
		after = t.cachedEvent(item.after)
	}
	if after != nil && chainOf(after.event) != o.chain() && !slices.Contains(links, after.id) {
		links = append(links, after.id)
	}
	return t.peer.SealEvent(e, o.session, o.seq+1, links)
}

// resubmit hands in again what a repeated request was published as, so that the
// root acknowledges that.
func (o *outbox) resubmit(root overlay.ID, b *cached) {
	m := &wire.TopicSubmit{First: positionOf(b.event)}
	o.t.send(root, &wire.Topic{Body: &wire.Topic_Submit{Submit: m}}, event.Copy{Event: b.event, Hops: b.hops})
}

// lastSeen returns the links of the next event: this node's previous one, and
// the last that it saw of another. A new chain links to a few more, because
// the order in which this node learnt of them says little.
func (o *outbox) lastSeen() []cid.Cid {
	const firstLinks = 4
	links, seen := []cid.Cid{o.previous}, []head{o.t.heads.last}
	if o.seq == 0 {
		seen = o.t.heads.newest()
	}
	for _, h := range seen[:min(len(seen), firstLinks)] {
		if h.id.Defined() && h.chain != o.chain() && h.id != o.previous && h.id != o.linked {
			links = append(links, h.id)
		}
	}
	if len(links) > 1 {
		o.linked = links[1]
	}
	return links
}
