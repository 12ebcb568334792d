package sim

import "time"

const (
	// DialTimeout is how long a dial or a DHT query waits for a silent peer.
	DialTimeout = 5 * time.Second
	// ConnTimeout is how long a connection lasts while its packets vanish.
	ConnTimeout = 30 * time.Second

	// A lost dial is repeated after redial. Lost data is sent again after as
	// long as it has waited already, within these bounds.
	redial        = time.Second
	minRetransmit = 200 * time.Millisecond
	maxRetransmit = 3 * time.Second
)

// conn is a connection between two incarnations. Each gives it up on its own,
// and the other may not know.
type conn struct{ ends [2]*env }

func (c *conn) heldBy(n *Node) bool {
	return n.env != nil && (c.ends[0] == n.env || c.ends[1] == n.env)
}

// dial is a connection being opened, and what waits for it.
type dial struct {
	began, answered time.Duration // answered assumes that no packet is lost
	frames          [][]byte
}

// vanishes reports whether a packet would now be dropped without an answer.
func vanishes(from, to *Node) bool { return from.side != to.side || to.env == nil && to.silent }

func (l *link) dialable() bool {
	return l.to.Up() && !l.to.config.Client && !vanishes(l.from, l.to)
}

// open takes up the connection that DHT neighbours have anyway, or else dials.
func (l *link) open() {
	if l.dialable() && neighbours(l.from, l.to) {
		l.connect(0)
		return
	}
	net := l.from.net
	wait := net.flight(l.from, l.to) + net.flight(l.to, l.from)
	d := &dial{began: net.now, answered: net.now + wait}
	l.dial = d
	l.from.env.later(min(wait, DialTimeout), func() { l.tryDial(d) })
}

func (l *link) tryDial(d *dial) {
	if l.dial != d {
		return
	}
	e, now := l.from.env, l.from.net.now
	left := d.began + DialTimeout - now
	refused := !l.to.Up() && !vanishes(l.from, l.to)
	switch {
	case l.dialable() && now >= d.answered:
		l.connect(0)
	case refused || left <= 0:
		l.dropWaiting()
		l.dial = nil
		e.forget(l.to)
		e.broken(l.to.id)
	default:
		e.later(min(redial, left), func() { l.tryDial(d) })
	}
}

// connect joins two running nodes, and sends what either had waiting.
func (l *link) connect(notBefore time.Duration) {
	c := &conn{ends: [2]*env{l.from.env, l.to.env}}
	for _, end := range [...]*link{l, l.back} {
		end.conn = c
		end.from.env.notice(end.to)
		if end.dial == nil {
			continue
		}
		for _, frame := range end.dial.frames {
			end.write(frame, notBefore)
		}
		end.dropWaiting()
		end.dial = nil
	}
}

func (l *link) dropWaiting() {
	if l.dial == nil {
		return
	}
	for _, frame := range l.dial.frames {
		l.queued -= len(frame)
	}
	l.dial.frames = nil
}

// reset tells the other end, after what is on its way, that c is gone.
func (l *link) reset(c *conn) { l.enqueue(c, l.from.net.now) }

// close makes the sender give up c, if it has not yet.
func (l *link) close(c *conn) {
	if c == nil || !c.heldBy(l.from) {
		return
	}
	for i, e := range c.ends {
		if e == l.from.env {
			c.ends[i] = nil
		}
	}
	if l.conn == c {
		l.conn = nil
	}
	if l.stream == c {
		l.stream = nil
	}
	l.discard(func(s *segment) bool { return s.conn == c })
	l.from.env.broken(l.to.id)
}

// stall handles the loss of a link's first segment, for which all others must wait.
func (l *link) stall() {
	c, now := l.head.conn, l.from.net.now
	if l.stalled == 0 {
		l.stalled = now
	}
	switch waited := now - l.stalled; {
	case !c.heldBy(l.from): // Nobody is left to send it again.
		l.discard(func(s *segment) bool { return s.conn == c })
	case waited >= ConnTimeout:
		l.close(c)
	default:
		l.wake(now + min(max(waited, minRetransmit), maxRetransmit, ConnTimeout-waited))
	}
}
