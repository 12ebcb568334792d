package vizpub

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"
)

// ErrClosed is returned by a [Collector] after Close.
var ErrClosed = errors.New("vizpub: the collector is closed")

// A Collector polls a changing set of reporters and streams a recording. It
// has no clock and no goroutine, and is safe for concurrent use. After an
// error it records no more, and Collect, Owe and Close return that error; what
// was written before stays readable.
type Collector struct {
	mu     sync.Mutex
	enc    *encoder
	header Header
	// members are in order of arrival, so that equal runs give equal files.
	members []*member
	byID    map[string]*member
	// stateItems is the sum of items() over the members' states.
	stateItems int
	// publications and removed count what the open interval holds so far.
	publications, removed int
	last                  time.Time
}

type member struct {
	id       string
	reporter Reporter
	// state is the one last recorded. reported is the same in the reporter's
	// order, which spares sorting it at every poll.
	state, reported State
	recorded        bool
}

// NewCollector starts a recording on w, which needs no buffering: each
// interval is one Write, or one for each MiB of a larger interval.
func NewCollector(w io.Writer, h Header) (*Collector, error) {
	if h.Interval < 0 {
		return nil, fmt.Errorf("vizpub: the interval %v is negative; give the time between polls", h.Interval)
	}
	h.Interval = cmp.Or(h.Interval, time.Second)
	enc, err := newEncoder(w)
	if err != nil {
		return nil, err
	}
	if enc.header(h); enc.err != nil {
		return nil, enc.err
	}
	return &Collector{enc: enc, header: h, byID: map[string]*member{}}, nil
}

// Add has a node polled from the next Collect on. If its ID is known already,
// as after a restart, the earlier reporter is removed first.
func (c *Collector) Add(r Reporter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	m := &member{id: r.ID(), reporter: r}
	c.remove(m.id)
	c.members = append(c.members, m)
	c.byID[m.id] = m
}

// Remove records that a node has left or crashed. It takes the node's last
// traffic, but does not ask for its state. An unknown ID is ignored.
func (c *Collector) Remove(id string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.remove(id)
}

func (c *Collector) remove(id string) {
	m := c.byID[id]
	if m == nil {
		return
	}
	delete(c.byID, id)
	c.members = slices.DeleteFunc(c.members, func(o *member) bool { return o == m })
	c.stateItems -= m.state.items()
	c.removed++
	c.pollTraffic(m)
	c.enc.leave(id)
}

// Collect polls every reporter and writes the interval that ends now. When it
// returns, the interval has been handed to the writer in full. A time before
// that of the last interval, as when a clock is set back, is recorded as equal to it.
func (c *Collector) Collect(now time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range c.members {
		if c.enc.err != nil {
			break
		}
		c.pollState(m)
		c.pollTraffic(m)
	}
	c.endInterval(now)
	return c.enc.err
}

func (c *Collector) pollState(m *member) {
	state := m.reporter.State()
	if m.recorded && state.equal(m.reported) {
		return
	}
	m.reported = state.clone()
	if state = state.sorted(); m.recorded && state.equal(m.state) {
		return
	}
	if c.stateItems += state.items() - m.state.items(); c.stateItems > maxItems {
		c.enc.fail("the nodes report over %d neighbours, topics, filters and roles; record fewer nodes", maxItems)
	}
	m.state, m.recorded = state, true
	c.enc.state(m.id, state)
}

func (c *Collector) pollTraffic(m *member) {
	t := m.reporter.Traffic()
	if room := maxItems - c.publications; len(t.Publications) > room {
		t.Dropped += uint64(len(t.Publications) - room)
		t.Publications = t.Publications[:room]
	}
	c.publications += len(t.Publications)
	c.enc.traffic(m.id, t)
}

func (c *Collector) endInterval(now time.Time) {
	if n := len(c.members) + c.removed; n > maxNodes {
		c.enc.fail("%d nodes in one interval are over the limit of %d; record fewer", n, maxNodes)
	}
	// Round(0) drops the monotonic reading: it is the wall clock that is stored.
	if now = now.Round(0); now.After(c.last) {
		c.last = now
	}
	c.enc.interval(c.last.Unix(), c.last.Nanosecond())
	c.publications, c.removed = 0, 0
}

// Owe states which subscriptions an event is owed to, one Receiver for each;
// it may be none. Call it at any time before Close; calls for one event add
// up. Without it, an event is taken to be owed to every matching filter that
// is reported for the interval of its publication.
func (c *Collector) Owe(event string, receivers []Receiver) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(receivers) > maxItems {
		c.enc.fail("event %q has %d receivers, over the limit of %d; give them in several calls", event, len(receivers), maxItems)
		return c.enc.err
	}
	c.enc.owed(event, receivers)
	return c.enc.err
}

// Close marks the recording as complete. It polls nobody, so Collect first;
// nodes removed since then get a last interval. It leaves the writer open.
// A second Close does nothing.
func (c *Collector) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if errors.Is(c.enc.err, ErrClosed) {
		return nil
	}
	if c.removed > 0 {
		c.endInterval(c.last.Add(c.header.Interval))
	}
	c.enc.begin(tagEnd)
	c.enc.flush()
	if c.enc.err != nil {
		return c.enc.err
	}
	c.enc.err = ErrClosed
	return nil
}
