package fastdelivery

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// streamWindow is one stream's share of the tracker.WindowBytes that all streams
// to one peer may have in flight. It allows 10 MB/s over a round trip of 200 ms.
const streamWindow = tracker.WindowBytes / 2

type streamState uint8

const (
	stopped streamState = iota // until a pull
	behind                     // reads from the window
	live                       // is handed events as they come
)

// stream is the stream of a feed to one receiver.
type stream struct {
	feed *feed
	to   memberID
	uses map[string]int // of each filter, which the children of a helper may share
	from uint64         // the feed may lack its events up to here

	state  streamState
	epoch  uint64
	roster uint64
	sent   uint64 // the end of the last batch
	// While behind, nothing after sent and up to scanned matches.
	scanned uint64
	// While live, queue has every match after sent.
	queue []event.Copy

	due, marked, awake bool // due: send a batch even if it is empty

	window tracker.Window // of this epoch
	moved  time.Time      // the last pull or acknowledgement
}

func (l *stream) want(filter predicate.Predicate) {
	l.uses[filter.String()]++
	l.feed.index.Add(l, filter)
}

func (l *stream) unwant(filter predicate.Predicate) {
	text := filter.String()
	if l.uses[text]--; l.uses[text] == 0 {
		delete(l.uses, text)
		l.feed.index.Drop(l, filter)
	}
}

// start sends the events after a position.
func (l *stream) start(epoch, after uint64) {
	l.stop()
	l.epoch, l.sent, l.scanned = epoch, after, after
	l.state, l.moved = live, l.feed.service.peer.Now()
	if after < max(l.feed.head, l.from) {
		l.state = behind
	}
}

func (l *stream) stop() {
	l.feed.service.inFlight.Add(l.to.peer, -l.window.InFlight())
	l.state, l.queue, l.window = stopped, nil, tracker.Window{}
}

func (l *stream) onPull(m *wire.GroupPull) {
	l.start(m.Epoch, m.After)
	l.due = true
	l.wake()
}

func (l *stream) onAck(m *wire.GroupAck) {
	switch {
	case m.Epoch != l.epoch:
	case m.Pause:
		l.stop()
	default:
		before := l.window.InFlight()
		if l.window.Ack(m.Bytes); l.window.InFlight() < before {
			l.feed.service.inFlight.Add(l.to.peer, l.window.InFlight()-before)
			l.moved = l.feed.service.peer.Now()
		}
	}
}

func (l *stream) mark() {
	toHelper := l.to.token == 0
	if l.state != stopped && (toHelper || l.sent < l.feed.head) {
		l.due, l.marked = true, toHelper
		l.wake()
	}
}

// wake has the stream flushed at the end of the turn.
func (l *stream) wake() {
	if !l.awake {
		l.awake = true
		l.feed.service.awake = append(l.feed.service.awake, l)
	}
}

// hasCredit also asks the link: other protocols share it, and a pull gives back
// the credit for batches that may still be in its queue.
func (l *stream) hasCredit() bool {
	s := l.feed.service
	return l.window.InFlight() < streamWindow && s.inFlight[l.to.peer] < tracker.WindowBytes && !s.peer.Congested(l.to.peer)
}

// backlog is how much of the window the stream has yet to go through.
func (l *stream) backlog() int {
	if l.state != behind {
		return 0
	}
	return l.feed.bytesAfter(l.scanned)
}

// flush sends what the receiver has room for.
func (l *stream) flush() {
	if l.state == behind && l.hasCredit() {
		l.catchUp()
	}
	if l.state != live {
		return
	}
	rest := l.queue
	for len(rest) > 0 && l.hasCredit() {
		n := tracker.BatchLen(rest)
		through := l.feed.head
		if n < len(rest) {
			through = rest[n-1].Seq
		}
		l.send(&wire.GroupBatch{Through: through}, rest[:n])
		rest = rest[n:]
	}
	if len(rest) > 0 {
		l.state, l.scanned = behind, rest[0].Seq-1
	} else if l.due {
		l.send(&wire.GroupBatch{Through: max(l.feed.head, l.sent)}, nil)
	}
	clear(l.queue)
	l.queue = l.queue[:0]
}

// catchUp sends from the window until the stream is live or out of credit.
func (l *stream) catchUp() {
	if oldest := max(l.feed.floor, l.from); l.scanned < oldest {
		l.send(&wire.GroupBatch{Through: oldest, Skipped: true}, nil)
		if l.feed.service.groups.Get(l.feed.id) == nil {
			l.stop() // The publisher may have what this helper lacks.
			return
		}
	}
	filters := l.feed.index.Filters(l)
	var (
		batch []event.Copy
		size  int
	)
	for _, e := range l.feed.after(l.scanned) {
		if !slices.ContainsFunc(filters, func(p predicate.Predicate) bool { return p.Matches(e.Attributes) }) {
			continue
		}
		batch, size = append(batch, e.Copy), size+e.Size()
		if size >= wire.MaxBatchBytes {
			l.send(&wire.GroupBatch{Through: e.Seq}, batch)
			if batch, size = nil, 0; !l.hasCredit() {
				return
			}
		}
	}
	l.state, l.queue, l.due = live, batch, true
}

func (l *stream) send(m *wire.GroupBatch, events []event.Copy) {
	m.Epoch, m.After, m.Roster = l.epoch, l.sent, l.roster
	if m.Through >= l.feed.head {
		m.Mark, l.marked = l.marked, false
	}
	l.sent, l.scanned, l.due = m.Through, m.Through, l.marked
	size := tracker.SizeOf(events)
	l.window.Add(size)
	l.feed.service.inFlight.Add(l.to.peer, size)
	l.feed.service.send(l.to, l.feed.id, &wire.Group{Body: &wire.Group_Batch{Batch: m}}, events...)
}
