package pulsarcast

import (
	"errors"
	"slices"

	"github.com/smartpubsub/smartpubsub/tracker"
)

// A topic's subscriptions that start from now share one reader. Each that resumes from
// a cursor has a reader of its own, which starts from there.

// readerFor returns the reader that a new subscription joins.
func (t *topic) readerFor(sub *topicSubscription) *reader {
	resumes := sub.place.InTopic
	if i := slices.IndexFunc(t.readers, func(r *reader) bool { return r.resumeAt == nil }); i >= 0 && !resumes {
		return t.readers[i]
	}
	r := &reader{t: t}
	if resumes {
		floor, marks := sub.place.Chains.Marks()
		r.floor, r.newest, r.resumeAt = floor, max(floor, sub.place.Issued), map[uint64]tracker.Mark{}
		for _, m := range marks {
			r.resumeAt[m.Source] = m
		}
		for _, run := range sub.place.Recent.Runs() {
			r.requests.Add(run.Source, run.First, run.Last)
		}
	}
	t.readers = append(slices.Clip(t.readers), r)
	t.tree.Subscribe(true)
	t.touch()
	return r
}

// removeReader leaves the list as it is for whoever is going through it.
func (t *topic) removeReader(r *reader) {
	r.ended = true
	if t.readers = slices.DeleteFunc(slices.Clone(t.readers), func(other *reader) bool { return other == r }); len(t.readers) == 0 {
		t.tree.Subscribe(false)
		t.followTree()
	}
}

func (t *topic) offerToReaders(b *cached, hops int) {
	for _, r := range t.readers {
		r.offer(b, hops)
	}
}

// start makes the reader ready, once the topic's heads are known. Unless it resumes,
// it starts from them: they were all published before any subscription was ready.
func (r *reader) start() {
	hs := &r.t.heads
	forgotten := r.resumeAt != nil && hs.floor > r.newest
	r.ready, r.floor = true, max(r.floor, hs.floor)
	for _, h := range hs.list() {
		if m, known := r.resumeAt[r.t.tags.Of(h.chain)]; r.resumeAt == nil || (known && m.Seq == h.seq) {
			r.chains.Set(h.chain, &chainReader{source: h.chain, done: h.seq, last: h.id, unixMilli: h.unixMilli})
		}
	}
	for _, sub := range slices.Clone(r.subs) {
		sub.start()
	}
	if forgotten {
		r.gap(errors.New("the topic no longer goes back as far as the cursor"))
	}
}

// noteComplete tells the subscriptions that lack nothing how far that goes. A reader
// catches up chain by chain, so the latest event that it has passed doesn't say.
func (r *reader) noteComplete() {
	if !r.ready || r.blocked.Len() > 0 || r.named.Len() > 0 {
		return
	}
	for _, sub := range r.subs {
		if through := max(r.newest, r.passed); len(sub.backlog) == 0 && through > sub.place.Issued {
			sub.place.Issued = through
			sub.passOn()
		}
	}
}

// place returns how far the reader has come.
func (r *reader) place() tracker.Chains {
	var marks []tracker.Mark
	for _, c := range r.chains.All() {
		if c.done > 0 {
			marks = append(marks, tracker.Mark{Source: r.t.tags.Of(c.source), Seq: c.done, UnixMilli: c.unixMilli})
		}
	}
	return tracker.NewChains(r.floor, marks)
}
