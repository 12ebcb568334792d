package nettest

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/smartpubsub/smartpubsub/predicate"
)

const (
	soakTopics  = 6
	soakPayload = 1024
	// A subscription takes levels under soakLevel, out of 100.
	soakLevel = 70
)

// eventID identifies an event of the soak. A run is one life of a node, from start
// to stop, and seq counts the events published in it. The attributes are derived
// from the two, so that the checker need not store each event.
type eventID struct{ run, seq uint32 }

func (m eventID) topicAndLevel() (topic, level int) {
	r := rand.New(rand.NewPCG(uint64(m.run), uint64(m.seq)))
	return r.IntN(soakTopics), r.IntN(100)
}

func (m eventID) matches(topic int) bool {
	t, level := m.topicAndLevel()
	return t == topic && level < soakLevel
}

func (m eventID) attributes() predicate.Predicate {
	topic, level := m.topicAndLevel()
	return predicate.MustParse(fmt.Sprintf("topic%d/level=%d", topic, level))
}

// payload is random after the eventID, so that the disk can't compress it.
func (m eventID) payload() []byte {
	b := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, m.run), m.seq)
	for len(b) < soakPayload {
		b = binary.BigEndian.AppendUint64(b, rand.Uint64())
	}
	return b
}

func eventIDOf(payload []byte) eventID {
	return eventID{binary.BigEndian.Uint32(payload), binary.BigEndian.Uint32(payload[4:])}
}

// deliveryChecker checks that each subscriber gets the acknowledged events that
// match its filter, once each and in order.
type deliveryChecker struct {
	mu          sync.Mutex
	acked       []uint32 // by run: all events before this one were acknowledged
	subscribers []*history
	delivered   int
	faults      []string
}

// history is what one subscriber has received, through all its restarts.
type history struct {
	id, topic int
	next      map[uint32]uint32 // by run: the event after the latest seen
	skipped   []eventID         // matching events that a later one overtook
}

func (c *deliveryChecker) addSubscriber(topic int) *history {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := &history{id: len(c.subscribers), topic: topic, next: map[uint32]uint32{}}
	c.subscribers = append(c.subscribers, a)
	return a
}

// newRun records a start of a node.
func (c *deliveryChecker) newRun() uint32 {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.acked = append(c.acked, 0)
	return uint32(len(c.acked) - 1)
}

func (c *deliveryChecker) acknowledge(m eventID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.acked[m.run] = m.seq + 1
}

func (c *deliveryChecker) fault(format string, args ...any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.faults = append(c.faults, fmt.Sprintf(format, args...))
}

func (c *deliveryChecker) deliver(a *history, m eventID) {
	if wrong := c.record(a, m); wrong != "" {
		c.fault("subscriber %d of topic %d: event %v is %s", a.id, a.topic, m, wrong)
	}
}

// record notes a delivery, and says what is wrong with it, if anything.
func (c *deliveryChecker) record(a *history, m eventID) (wrong string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch i := slices.Index(a.skipped, m); {
	case !m.matches(a.topic):
		return "unwanted"
	case i >= 0:
		a.skipped = slices.Delete(a.skipped, i, i+1)
		return "out of order"
	case m.seq < a.next[m.run]:
		return "repeated"
	}
	a.skipped = append(a.skipped, a.unseen(m.run, m.seq)...)
	a.next[m.run] = m.seq + 1
	c.delivered++
	return ""
}

// unseen returns the matching events of a run from the latest seen up to end.
func (a *history) unseen(run, end uint32) (ids []eventID) {
	for seq := a.next[run]; seq < end; seq++ {
		if m := (eventID{run, seq}); m.matches(a.topic) {
			ids = append(ids, m)
		}
	}
	return ids
}

// missing lists the acknowledged events that a subscriber has yet to get.
func (c *deliveryChecker) missing() (missing []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range c.subscribers {
		ids := slices.DeleteFunc(slices.Clone(a.skipped), func(m eventID) bool { return m.seq >= c.acked[m.run] })
		for run, end := range c.acked {
			ids = append(ids, a.unseen(uint32(run), end)...)
		}
		for _, m := range ids {
			missing = append(missing, fmt.Sprintf("subscriber %d of topic %d lacks event %v", a.id, a.topic, m))
		}
	}
	return missing
}

func (c *deliveryChecker) totals() (published, delivered int, faults []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, n := range c.acked {
		published += int(n)
	}
	return published, c.delivered, slices.Clone(c.faults)
}

func TestTheCheckerFindsEachKindOfFault(t *testing.T) {
	var c deliveryChecker
	a := c.addSubscriber(0)
	c.newRun()
	m := a.unseen(0, 200)[:4]
	c.acknowledge(m[3])
	for _, step := range []struct {
		event   eventID
		wrong   string
		missing int
	}{{m[0], "", 3}, {m[0], "repeated", 3}, {m[2], "", 2}, {m[1], "out of order", 1}, {m[3], "", 0}} {
		if wrong := c.record(a, step.event); wrong != step.wrong || len(c.missing()) != step.missing {
			t.Errorf("%+v: got %q, and %v", step, wrong, c.missing())
		}
	}
	if wrong := c.record(c.addSubscriber(1), m[0]); wrong != "unwanted" {
		t.Errorf("another topic's event is %q", wrong)
	}
}
