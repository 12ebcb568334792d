package sim

import (
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// MaxQueue is the most bytes on their way to one peer. More break the stream.
const MaxQueue = 16 << 20

const (
	// maxWrite is the size at which a segment takes no further message.
	maxWrite = 64 << 10
	// Delivered segments are used again, unless they are large or many.
	maxSpareSize = 4 << 10
	maxSpares    = 4096
)

// link is one direction between two nodes. Its queue spans connections and
// incarnations, so nothing can overtake. Only the head is in the event queue.
type link struct {
	from, to *Node
	back     *link

	// These are what the sender's present incarnation knows. It holds conn and
	// stream, if they are set.
	conn   *conn // the newest connection
	stream *conn // the one written to: an older one until that is found dead
	dial   *dial
	met    bool // a message has crossed, either way

	head, tail *segment
	queued     int           // bytes, those waiting for the dial included
	due        time.Duration // of the one wake-up that is not outdated, or 0
	stalled    time.Duration // since when the head has vanished on the way, or 0
}

// segment is one write: whole frames, or none if it resets its connection.
type segment struct {
	conn                     *conn
	frames                   []byte
	written, leaves, arrives time.Duration
	next                     *segment
}

func (s *segment) isReset() bool { return len(s.frames) == 0 }

func (n *Node) linkTo(other *Node) *link {
	l := n.links.Get(other)
	if l == nil {
		pair := &[2]link{{from: n, to: other}, {from: other, to: n}}
		l = &pair[0]
		l.back, pair[1].back = &pair[1], l
		n.links.Set(other, l)
		other.links.Set(n, l.back)
	}
	return l
}

func (e *env) Send(to contract.ID, m *wire.Message) {
	if e.ended {
		return
	}
	other := e.net.byID[to]
	frame, ok := e.net.encode(m)
	switch {
	case !ok || other == nil:
		e.broken(to)
	case other == e.node:
		frame := slices.Clone(frame)
		e.later(minLatency, func() { e.receive(other, e.net.decode(nil, other, other, frame)) })
	default:
		e.node.linkTo(other).send(frame)
	}
}

// Lag is 0, since processing takes no time.
func (e *env) Lag() time.Duration { return 0 }

func (e *env) Congested(peer contract.ID) bool {
	l := e.node.links.Get(e.net.byID[peer])
	return l != nil && l.queued >= contract.CongestedBytes
}

// encode returns m's frame, which is valid until the next call.
func (n *Network) encode(m *wire.Message) (frame []byte, ok bool) {
	size := proto.Size(m)
	if size > wire.MaxFrame {
		return nil, false
	}
	options := proto.MarshalOptions{Deterministic: true, UseCachedSize: true}
	frame, err := options.MarshalAppend(protowire.AppendVarint(n.scratch[:0], uint64(size)), m)
	n.scratch = frame
	return frame, err == nil
}

// decode appends the messages in frames to msgs, and adds them to the digest.
// Like a real peer, it drops a frame that it can't read.
func (n *Network) decode(msgs []*wire.Message, from, to *Node, frames []byte) []*wire.Message {
	n.record(from, to, frames)
	for len(frames) > 0 {
		body, size := protowire.ConsumeBytes(frames)
		frames = frames[size:]
		if m, err := wire.Unmarshal(body, proto.UnmarshalOptions{}); err == nil {
			msgs = append(msgs, m)
		}
	}
	return msgs
}

func (e *env) receive(from *Node, msgs []*wire.Message) {
	e.beginTurn()
	if run := e.handler.Prepare(from.id, msgs); run != nil && !e.ended {
		run()
	}
}

func (l *link) send(frame []byte) {
	if l.queued+len(frame) > MaxQueue {
		l.breakStream(0)
		return
	}
	if l.conn == nil && l.dial == nil {
		l.open()
	}
	if l.dial != nil {
		l.dial.frames = append(l.dial.frames, slices.Clone(frame))
		l.queued += len(frame)
		return
	}
	l.write(frame, 0)
}

// write puts a frame on the stream, to leave no sooner than notBefore.
func (l *link) write(frame []byte, notBefore time.Duration) {
	net := l.from.net
	if l.stream == nil {
		if l.stream = l.conn; net.config.StreamHandshakes {
			notBefore = max(notBefore, net.now+net.roundTrip(l.from, l.to))
		}
	}
	leaves := max(l.from.transmit(len(frame)), notBefore)
	l.queued += len(frame)
	s := l.tail
	if s != nil { // A crash must cut off a suffix, even after a recall.
		leaves = max(leaves, s.leaves)
	}
	if s == nil || s.conn != l.stream || s.written != net.now || len(s.frames) >= maxWrite {
		s = l.enqueue(l.stream, leaves)
	}
	s.frames = append(s.frames, frame...)
	s.leaves, s.arrives = leaves, s.arrives+leaves-s.leaves
}

// enqueue adds an empty segment.
func (l *link) enqueue(c *conn, leaves time.Duration) *segment {
	net := l.from.net
	var s *segment
	if last := len(net.spare) - 1; last >= 0 {
		s, net.spare = net.spare[last], net.spare[:last]
	} else {
		s = new(segment)
	}
	s.conn, s.written = c, net.now
	s.leaves, s.arrives = leaves, leaves+net.flight(l.from, l.to)
	if l.tail == nil {
		l.head = s
		l.wake(s.arrives)
	} else {
		l.tail.next = s
	}
	l.tail = s
	return s
}

func (l *link) wake(at time.Duration) {
	if net := l.from.net; l.due == 0 || at < l.due {
		l.due = max(at, net.now)
		net.events.push(l.due, l)
	}
}

// fire hands over the segments that have arrived.
func (l *link) fire() {
	net := l.from.net
	if l.due != net.now {
		return
	}
	l.due = 0
	var msgs []*wire.Message
	for l.head != nil && l.head.arrives <= net.now {
		if vanishes(l.from, l.to) && !l.leaks() {
			l.stall()
			return
		}
		if l.to.Frozen() {
			l.wake(l.to.env.thaws)
			return
		}
		msgs = l.arrive(msgs)
	}
	if l.head != nil {
		l.wake(l.head.arrives)
	}
	if len(msgs) > 0 {
		l.to.env.receive(l.from, msgs)
	}
}

// arrive takes the head off the queue, and appends its messages to msgs.
func (l *link) arrive(msgs []*wire.Message) []*wire.Message {
	net, s := l.from.net, l.head
	if l.head = s.next; l.head == nil {
		l.tail = nil
	}
	l.queued -= len(s.frames)
	l.stalled = 0
	switch {
	case s.isReset():
		l.back.close(s.conn)
	case !s.conn.heldBy(l.to):
		l.back.reset(s.conn)
	default:
		msgs = net.decode(msgs, l.from, l.to, s.frames)
		l.back.met = true
		if s.conn.heldBy(l.from) {
			l.met = true
			l.to.env.notice(l.from)
			l.reportProgress(s)
		}
	}
	if cap(s.frames) <= maxSpareSize && len(net.spare) < maxSpares {
		*s = segment{frames: s.frames[:0]}
		net.spare = append(net.spare, s)
	}
	return msgs
}

// reportProgress tells the sender that a large write has arrived while more waits,
// as a real receiver does. The sender's pings are queued behind all of that.
func (l *link) reportProgress(s *segment) {
	const large = 8 << 10
	if h, ok := l.from.env.handler.(contract.ProgressHandler); ok && l.head != nil && len(s.frames) >= large {
		l.from.env.After(l.from.net.Latency(l.to, l.from), func() { h.Progress(l.to.id) })
	}
}

// discard removes the segments that are lost, which it asks about in order.
func (l *link) discard(lost func(*segment) bool) {
	head := l.head
	l.tail = nil
	for at := &l.head; *at != nil; {
		s := *at
		if !lost(s) {
			l.tail, at = s, &s.next
			continue
		}
		l.truncate(s, 0)
		*at = s.next
	}
	if l.head != head {
		l.stalled = 0
		if l.head != nil {
			l.wake(l.head.arrives)
		}
	}
}

func (l *link) truncate(s *segment, size int) {
	lost := len(s.frames) - size
	if s.leaves > l.from.net.now {
		l.from.recall(lost)
	}
	l.queued -= lost
	s.frames = s.frames[:size]
}

// breakStream loses all but the first keep bytes, rounded down to whole frames,
// and tells the sender. The connection stays.
func (l *link) breakStream(keep int) {
	l.dropWaiting()
	l.discard(func(s *segment) bool {
		if s.conn != l.stream {
			return false
		}
		size := wholeFrames(s.frames, keep)
		keep -= len(s.frames)
		l.truncate(s, size)
		return size == 0
	})
	l.from.env.broken(l.to.id)
}

// wholeFrames returns the size of the frames that end within limit bytes.
func wholeFrames(frames []byte, limit int) (size int) {
	for size < len(frames) {
		_, next := protowire.ConsumeBytes(frames[size:])
		if size+next > limit {
			break
		}
		size += next
	}
	return size
}
