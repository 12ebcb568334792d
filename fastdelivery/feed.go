package fastdelivery

import (
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/filtertable"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// memberID names a subscription or, with token 0, the stream to a helper.
type memberID struct {
	peer  overlay.ID
	token uint64
}

// feed is the sending side of a group, at its publisher or at a helper.
type feed struct {
	window
	service *Service
	id      cid.Cid
	streams overlay.Map[memberID, *stream]
	index   filtertable.Table[*stream]
	matched []*stream         // scratch
	payload predicate.Payload // scratch
}

func (s *Service) newFeed(id cid.Cid, head uint64) *feed {
	return &feed{service: s, id: id, window: window{limit: s.config.Window, floor: head, head: head}}
}

// addStream returns a stream that waits for a pull, in place of any that the receiver had.
func (f *feed) addStream(to memberID) *stream {
	f.removeStream(to)
	st := &stream{feed: f, to: to}
	f.streams.Set(to, st)
	return st
}

func (f *feed) removeStream(to memberID) {
	if st := f.streams.Get(to); st != nil {
		st.stop()
		f.index.Remove(st)
		f.streams.Delete(to)
	}
}

func (f *feed) removeStreams() {
	for to := range f.streams.All() {
		f.removeStream(to)
	}
}

// offer keeps an event, and queues it on the live streams that want it. The others
// will find it in the window.
func (f *feed) offer(c event.Copy) {
	f.add(c)
	f.service.charge(cost(c))
	f.payload.Reset(c.Payload)
	f.matched = f.index.MatchEvent(c.Attributes, &f.payload, f.matched[:0])
	f.payload.Reset(nil)
	for _, st := range f.matched {
		if st.state == live && c.Seq > st.sent {
			st.queue = append(st.queue, c)
			st.wake()
		}
	}
	clear(f.matched)
}

// mark tells every receiver how far the group has come. Without that, one whose
// filter matches little would seem to be behind when it next pulls.
func (f *feed) mark() {
	for _, st := range f.streams.All() {
		st.mark()
	}
}

// congested reports that the feed takes events faster than even its quickest
// receiver does, so that its source should wait. Receivers that have paused or
// stalled don't count, and neither does the node itself.
func (f *feed) congested(now time.Time) bool {
	const share = 4 // of the window, which leaves the slower ones some room
	if f.size() <= f.limit/share {
		return false
	}
	congested := false
	for to, st := range f.streams.All() {
		if st.state == stopped || to.peer == f.service.peer.Self() {
			continue
		}
		if st.backlog() <= f.limit/share {
			return false
		}
		congested = congested || !overlay.Overdue(f.service.peer, st.moved, stallAfter)
	}
	return congested
}
