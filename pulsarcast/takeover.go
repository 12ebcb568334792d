package pulsarcast

import (
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// recoverWithin bounds how long a new root waits for the events behind reported heads.
	recoverWithin = 2 * overlay.ResendTimeout
	// A pull copies at most maxPullBytes of a chain. The rest is in the DHT.
	maxPullBytes = 8 << 20
)

// recovery is a new root's search for what the old one knew. Until it is over
// the root takes events, but tells nobody how far the topic has come, and seals
// no request: its first seal must link to the last one of its predecessor.
type recovery struct {
	began      time.Time
	takeover   *backup.Takeover
	askers     overlay.Map[overlay.ID, uint64] // wait for the heads, with the number of their question
	unverified []head                          // reported, though no peer could supply the event
	hasNews    bool                            // there are heads to spread
}

// recall asks a peer that may have been the root, or a backup, for its heads.
func (r *topicRoot) recall(peer overlay.ID) {
	r.t.send(peer, &wire.Topic{Body: &wire.Topic_Recall{Recall: &wire.TopicRecall{}}})
}

func (r *topicRoot) onAsk(from overlay.ID, m *wire.TopicAsk) {
	t := r.t
	for _, h := range headsFromWire(m.Heads) {
		if t.heads.lacks(h) && !r.isPending[h.id] {
			t.holder.pull(from, h, func(b *cached) { r.takeReport(h, b) })
		}
	}
	if m.Recalled {
		r.takeover.Finish(from)
		return
	}
	setBounded(&r.askers, from, m.Number)
	r.onOffer(from, m.Offer)
}

// takeReport takes a reported head, if its event was found.
func (r *topicRoot) takeReport(h head, b *cached) {
	switch {
	case b == nil && len(r.unverified) < maxHeads:
		// If it exists, subscribers are owed it or a gap.
		r.unverified = append(r.unverified, h)
	case b != nil && !r.isPending[b.id]:
		r.t.heads.advance(headOf(b.event), false)
	}
	r.hasNews = true
}

func (r *topicRoot) continueRecovery() {
	t := r.t
	if !t.headsCurrent {
		if r.takeover.Waiting() > 0 || (t.holder.pulls > 0 && !overlay.Overdue(t.peer, r.began, recoverWithin)) {
			return
		}
		t.headsCurrent, r.hasNews = true, true
		r.gatherDescriptors()
	}
	if r.hasNews {
		t.relay.spread("", r.unverified)
		r.hasNews, r.unverified, t.archive.inherited = false, nil, true
	}
	for peer, number := range r.askers.All() {
		r.askers.Delete(peer)
		m := t.heads.message()
		m.Answers = number
		t.send(peer, t.withDescriptor(headsMessage(m)))
	}
}

// gatherDescriptors keeps the descriptors that a newcomer needs, so that they
// are republished for as long as the topic is in use.
func (r *topicRoot) gatherDescriptors() {
	t := r.t
	t.cache.retain(t.cache.addDescriptor(t.latest))
	for _, id := range []cid.Cid{t.latest.Topic, t.latest.Meta} {
		if d := t.cache.descriptor(id); d != nil {
			t.cache.retain(t.cache.addDescriptor(d))
		} else if id.Defined() {
			t.fetcher.fetch(fetchRequest{id: id}, func(b *cached, _ error) {
				if b != nil && b.event == nil {
					t.cache.retain(b)
				}
			})
		}
	}
}
