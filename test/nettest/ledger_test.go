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

// mark names an event of the soak by a node's run, and its place in it. Its
// attributes follow from that, so that the ledger need not grow with the events.
type mark struct{ run, seq uint32 }

func (m mark) draw() (topic, level int) {
	r := rand.New(rand.NewPCG(uint64(m.run), uint64(m.seq)))
	return r.IntN(soakTopics), r.IntN(100)
}

func (m mark) matches(topic int) bool {
	t, level := m.draw()
	return t == topic && level < soakLevel
}

func (m mark) attributes() predicate.Predicate {
	topic, level := m.draw()
	return predicate.MustParse(fmt.Sprintf("topic%d/level=%d", topic, level))
}

// payload is random after the mark, so that the disk can't compress it.
func (m mark) payload() []byte {
	b := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, m.run), m.seq)
	for len(b) < soakPayload {
		b = binary.BigEndian.AppendUint64(b, rand.Uint64())
	}
	return b
}

func markOf(payload []byte) mark {
	return mark{binary.BigEndian.Uint32(payload), binary.BigEndian.Uint32(payload[4:])}
}

// ledger judges the deliveries of a soak.
type ledger struct {
	mu       sync.Mutex
	acked    []uint32 // by run: all events before this one were acknowledged
	accounts []*account
	// replayed counts the repeats that resuming from a cursor allows.
	delivered, replayed int
	faults              []string
}

// account is one subscriber, through all its restarts.
type account struct {
	id, topic int
	next      map[uint32]uint32 // by run: the event after the latest seen
	nextNow   map[uint32]uint32 // the same, since it last resumed
	skipped   []mark            // matching events that a later one overtook
}

func (l *ledger) open(topic int) *account {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := &account{id: len(l.accounts), topic: topic, next: map[uint32]uint32{}, nextNow: map[uint32]uint32{}}
	l.accounts = append(l.accounts, a)
	return a
}

// newRun records a start of the account's node.
func (l *ledger) newRun(a *account) uint32 {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(a.nextNow)
	l.acked = append(l.acked, 0)
	return uint32(len(l.acked) - 1)
}

func (l *ledger) acknowledge(m mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acked[m.run] = m.seq + 1
}

func (l *ledger) fault(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.faults = append(l.faults, fmt.Sprintf(format, args...))
}

func (l *ledger) deliver(a *account, m mark) {
	if wrong := l.enter(a, m); wrong != "" {
		l.fault("subscriber %d of topic %d: event %v is %s", a.id, a.topic, m, wrong)
	}
}

func (l *ledger) enter(a *account, m mark) (wrong string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch i := slices.Index(a.skipped, m); {
	case !m.matches(a.topic):
		return "unwanted"
	case i >= 0:
		a.skipped = slices.Delete(a.skipped, i, i+1)
		return "out of order"
	case m.seq < a.nextNow[m.run]:
		return "repeated"
	case m.seq < a.next[m.run]:
		l.replayed++
	default:
		a.skipped = append(a.skipped, a.unseen(m.run, m.seq)...)
		a.next[m.run] = m.seq + 1
		l.delivered++
	}
	a.nextNow[m.run] = m.seq + 1
	return ""
}

// unseen returns the matching events of a run from the latest seen up to end.
func (a *account) unseen(run, end uint32) (marks []mark) {
	for seq := a.next[run]; seq < end; seq++ {
		if m := (mark{run, seq}); m.matches(a.topic) {
			marks = append(marks, m)
		}
	}
	return marks
}

// owed lists the acknowledged events that a subscriber has yet to get.
func (l *ledger) owed() (owed []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, a := range l.accounts {
		marks := slices.DeleteFunc(slices.Clone(a.skipped), func(m mark) bool { return m.seq >= l.acked[m.run] })
		for run, end := range l.acked {
			marks = append(marks, a.unseen(uint32(run), end)...)
		}
		for _, m := range marks {
			owed = append(owed, fmt.Sprintf("subscriber %d of topic %d lacks event %v", a.id, a.topic, m))
		}
	}
	return owed
}

func (l *ledger) totals() (published, delivered, replayed int, faults []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, n := range l.acked {
		published += int(n)
	}
	return published, l.delivered, l.replayed, slices.Clone(l.faults)
}

func TestTheLedgerFindsEachKindOfFault(t *testing.T) {
	var l ledger
	a := l.open(0)
	l.newRun(a)
	m := a.unseen(0, 200)[:4]
	l.acknowledge(m[3])
	for _, step := range []struct {
		event mark
		wrong string
		owed  int
	}{{m[0], "", 3}, {m[0], "repeated", 3}, {m[2], "", 2}, {m[1], "out of order", 1}, {m[3], "", 0}} {
		if wrong := l.enter(a, step.event); wrong != step.wrong || len(l.owed()) != step.owed {
			t.Errorf("%+v: got %q, and %v", step, wrong, l.owed())
		}
	}
	if wrong := l.enter(l.open(1), m[0]); wrong != "unwanted" {
		t.Errorf("another topic's event is %q", wrong)
	}
}
