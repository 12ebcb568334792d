package fastdelivery

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// streamWindow is one stream's share of the tracker.WindowBytes that all streams
// to one peer may have in flight. It allows 10 MB/s over a round trip of 200 ms.
const streamWindow = tracker.WindowBytes / 2

// catchUpWork bounds what catching up spends on one stream's payloads in a tick, in
// the steps of predicate.Payload.Work. It gets catchUpLead more for each byte that the
// group has gained since, or it could never overtake a busy one.
const (
	catchUpWork = 8 << 20
	catchUpLead = 4
)

// filterUse counts the receivers with one filter, which the children of a helper may share.
type filterUse struct {
	predicate.Filter
	count int
}

type streamState uint8

const (
	stopped streamState = iota // until a pull
	behind                     // reads from the window
	live                       // is handed events as they come
)

// stream is what a feed sends to one receiver.
type stream struct {
	feed *feed
	to   memberID
	uses overlay.Map[string, filterUse]
	from uint64 // up to here, the feed may lack events that the receiver wants

	state  streamState
	epoch  uint64
	roster uint64
	sent   uint64 // the end of the last batch
	// While behind, nothing after sent and up to scanned matches.
	scanned uint64
	// While live, queue has every match after sent.
	queue []event.Copy

	due    bool // a batch is to be sent, even an empty one
	marked bool // the helper is to tell its children how far the group has come
	awake  bool // it is in Service.awake

	window tracker.Window // of this epoch
	moved  time.Time      // the last pull or acknowledgement

	// work is what catching up has spent on payloads in the tick that began at workSince.
	work      int
	workSince time.Time
	workTotal uint64 // the feed's total then
}

func (st *stream) want(filter predicate.Filter) {
	text := filter.String()
	st.uses.Set(text, filterUse{filter, st.uses.Get(text).count + 1})
	st.feed.index.AddFilter(st, filter)
}

func (st *stream) unwant(filter predicate.Filter) {
	text := filter.String()
	if count := st.uses.Get(text).count - 1; count > 0 {
		st.uses.Set(text, filterUse{filter, count})
	} else {
		st.uses.Delete(text)
		st.feed.index.DropFilter(st, filter)
	}
}

// start sends the events after a position.
func (st *stream) start(epoch, after uint64) {
	st.stop()
	st.epoch, st.sent, st.scanned = epoch, after, after
	st.state, st.moved = live, st.feed.service.peer.Now()
	if after < max(st.feed.head, st.from) {
		st.state = behind
	}
}

func (st *stream) stop() {
	st.feed.service.inFlight.Add(st.to.peer, -st.window.InFlight())
	st.state, st.queue, st.window = stopped, nil, tracker.Window{}
}

func (st *stream) onPull(m *wire.GroupPull) {
	st.start(m.Epoch, m.After)
	st.due = true
	st.wake()
}

func (st *stream) onAck(m *wire.GroupAck) {
	switch {
	case m.Epoch != st.epoch:
	case m.Pause:
		st.stop()
	default:
		before := st.window.InFlight()
		if st.window.Ack(m.Bytes); st.window.InFlight() < before {
			st.feed.service.inFlight.Add(st.to.peer, st.window.InFlight()-before)
			st.moved = st.feed.service.peer.Now()
		}
	}
}

func (st *stream) mark() {
	toHelper := st.to.token == 0
	if st.state != stopped && (toHelper || st.sent < st.feed.head) {
		st.due, st.marked = true, toHelper
		st.wake()
	}
}

// wake has the stream flushed at the end of the turn.
func (st *stream) wake() {
	if !st.awake {
		st.awake = true
		st.feed.service.awake = append(st.feed.service.awake, st)
	}
}

// hasCredit also asks the link: other protocols share it, and a pull gives back
// the credit for batches that may still be in its queue.
func (st *stream) hasCredit() bool {
	s := st.feed.service
	return st.window.InFlight() < streamWindow && s.inFlight[st.to.peer] < tracker.WindowBytes && !s.peer.Congested(st.to.peer)
}

// backlog is how much of the window the stream has yet to go through.
func (st *stream) backlog() int {
	if st.state != behind {
		return 0
	}
	return st.feed.bytesAfter(st.scanned)
}

// flush sends what the receiver has room for.
func (st *stream) flush() {
	if st.state == behind && st.hasCredit() {
		st.catchUp()
	}
	if st.state != live {
		return
	}
	rest := st.queue
	for len(rest) > 0 && st.hasCredit() {
		n := tracker.BatchLen(rest)
		through := st.feed.head
		if n < len(rest) {
			through = rest[n-1].Seq
		}
		st.send(&wire.GroupBatch{Through: through}, rest[:n])
		rest = rest[n:]
	}
	if len(rest) > 0 {
		st.state, st.scanned = behind, rest[0].Seq-1
	} else if st.due {
		st.send(&wire.GroupBatch{Through: max(st.feed.head, st.sent)}, nil)
	}
	clear(st.queue)
	st.queue = st.queue[:0]
}

// catchUp sends from the window until the stream is live or out of credit.
func (st *stream) catchUp() {
	if oldest := max(st.feed.floor, st.from); st.scanned < oldest {
		st.send(&wire.GroupBatch{Through: oldest, Skipped: true}, nil)
		if st.feed.service.groups.Get(st.feed.id) == nil {
			st.stop() // The publisher may have what this helper lacks.
			return
		}
	}
	if now := st.feed.service.peer.Now(); now.Sub(st.workSince) >= overlay.TickInterval {
		st.work, st.workSince, st.workTotal = 0, now, st.feed.total
	}
	allowed := catchUpWork + catchUpLead*int(st.feed.total-st.workTotal)
	if st.work >= allowed {
		return
	}
	filters := overlay.Values(&st.uses)
	var (
		batch   []event.Copy
		size    int
		payload predicate.Payload
	)
	for _, e := range st.feed.after(st.scanned) {
		payload.Reset(e.Payload)
		if slices.ContainsFunc(filters, func(f filterUse) bool { return f.MayMatch(e.Attributes, &payload) }) {
			batch, size = append(batch, e.Copy), size+e.Size()
		}
		if st.work += payload.Work(); size >= wire.MaxBatchBytes || st.work >= allowed {
			st.send(&wire.GroupBatch{Through: e.Seq}, batch)
			if batch, size = nil, 0; !st.hasCredit() || st.work >= allowed {
				return
			}
		}
	}
	st.state, st.queue, st.due = live, batch, true
}

func (st *stream) send(m *wire.GroupBatch, events []event.Copy) {
	m.Epoch, m.After, m.Roster = st.epoch, st.sent, st.roster
	if m.Through >= st.feed.head {
		m.Mark, st.marked = st.marked, false
	}
	st.sent, st.scanned, st.due = m.Through, m.Through, st.marked
	size := tracker.SizeOf(events)
	st.window.Add(size)
	st.feed.service.inFlight.Add(st.to.peer, size)
	st.feed.service.send(st.to, st.feed.id, &wire.Group{Body: &wire.Group_Batch{Batch: m}}, events...)
}
