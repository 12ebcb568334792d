package vitis

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// world is a simulated network, and an oracle of what its subscriptions are owed.
type world struct {
	testing.TB
	*sim.Network
	seed     uint64
	random   *rand.Rand
	config   Config
	validate func(*event.Event) error
	control  meter
	members  []*member
	readers  []*reader
	nextCut  time.Time
	waiting  int // readers that are not ready, and events without an outcome
}

// meter is a protocol.Tracer that counts the bytes sent to keep up the overlay.
type meter struct{ bytes int }

func (*meter) Published(*event.Event)          {}
func (*meter) Delivered(event.Copy)            {}
func (*meter) Sent(overlay.ID, *event.Event)   {}
func (*meter) Received(overlay.ID, event.Copy) {}

func (m *meter) Control(sent bool, bytes int) {
	if sent {
		m.bytes += bytes
	}
}

type member struct {
	*sim.Node
	*Protocol
}

// reader is the application's end of a subscription.
type reader struct {
	world  *world
	member *member
	filter predicate.Predicate
	handle protocol.Subscription

	ready, full bool
	err         error
	gaps        int
	owed        []cid.Cid
	got         []protocol.Delivery
}

func (r *reader) Ready()                      { r.ready = true; r.world.waiting-- }
func (r *reader) Full() bool                  { return r.full }
func (r *reader) Deliver(d protocol.Delivery) { r.got = append(r.got, d) }
func (r *reader) Gap(error)                   { r.gaps++ }
func (r *reader) End(err error)               { r.err = err; r.world.waiting-- }

func newWorld(t testing.TB, seed uint64, nodes int, config Config) *world {
	w := &world{TB: t, Network: sim.New(sim.Config{Seed: seed}), seed: seed, random: rand.New(rand.NewPCG(seed, 0)), config: config}
	w.LogDigest(t)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("seed %d", seed)
		}
	})
	for range nodes {
		w.add(sim.NodeConfig{})
	}
	return w
}

func (w *world) add(config sim.NodeConfig) *member {
	m := &member{Node: w.Add(config)}
	w.members = append(w.members, m)
	w.start(m)
	return m
}

func (w *world) start(m *member) {
	config := w.config
	config.Bootstrapped = m != w.members[0]
	m.Start(func(env overlay.Env) overlay.Handler {
		peer := protocol.NewPeer(env, protocol.Config{Tracer: &w.control, Validate: func(e *event.Event) error {
			if w.validate != nil {
				return w.validate(e)
			}
			return nil
		}})
		var err error
		if m.Protocol, err = New(peer, config); err != nil {
			w.Fatal(err)
		}
		return peer
	})
}

func (w *world) anyLive() *member {
	for {
		if m := w.members[w.random.IntN(len(w.members))]; m.Up() {
			return m
		}
	}
}

func (w *world) subscribe(m *member, filter string) *reader {
	r := &reader{world: w, member: m, filter: predicate.MustParse(filter)}
	w.readers = append(w.readers, r)
	w.waiting++
	m.Do(func() {
		var err error
		if r.handle, err = m.Subscribe(r.filter, protocol.Start{}, r); err != nil {
			w.Fatal(err)
		}
	})
	return r
}

// subscribeAll gives every member some of the topics t0, t1 and so on.
func (w *world) subscribeAll(each, topics int) {
	for _, m := range w.members {
		for _, i := range w.random.Perm(topics)[:each] {
			w.subscribe(m, fmt.Sprint("t", i))
		}
	}
	w.await()
}

func (w *world) cancel(r *reader) {
	r.member.Do(r.handle.Cancel)
	w.readers = slices.DeleteFunc(w.readers, func(other *reader) bool { return other == r })
}

func (w *world) crash(m *member, silent bool) {
	m.Crash(silent)
	w.readers = slices.DeleteFunc(w.readers, func(r *reader) bool { return r.member == m })
}

// try publishes an event that nobody is owed. The outcome is there after await.
func (w *world) try(m *member, attributes string, payload []byte) (id cid.Cid, outcome *error) {
	outcome = new(error)
	w.waiting++
	m.Do(func() {
		var err error
		id, err = m.Publish(predicate.MustParse(attributes), payload, func(err error) {
			*outcome = err
			w.waiting--
		})
		if err != nil {
			w.Fatal(err)
		}
	})
	return id, outcome
}

func (w *world) publish(m *member, attributes string, payload []byte) {
	id, _ := w.try(m, attributes, payload)
	event := predicate.MustParse(attributes)
	for _, r := range w.readers {
		if r.ready && r.filter.Matches(event) {
			r.owed = append(r.owed, id)
		}
	}
}

// publishSome publishes on random topics from random members, a pause apart.
func (w *world) publishSome(events, topics int, pause time.Duration) {
	for range events {
		w.publish(w.anyLive(), fmt.Sprint("t", w.random.IntN(topics)), nil)
		w.RunFor(pause)
	}
}

func (w *world) await() {
	w.Helper()
	if !w.RunUntil(func() bool { return w.waiting == 0 }, 2*overlayTimeout) {
		w.Fatalf("%d calls have not returned", w.waiting)
	}
}

// tally counts the deliveries owed, and those of them that have not happened.
func (w *world) tally() (owed, missing int) {
	for _, r := range w.readers {
		for _, id := range r.owed {
			if owed++; !slices.ContainsFunc(r.got, func(d protocol.Delivery) bool { return d.ID == id }) {
				missing++
			}
		}
	}
	return owed, missing
}

// check waits until all that is owed has come, and once.
func (w *world) check() {
	w.Helper()
	owed, missing := w.tally()
	for range 60 {
		if w.RunFor(time.Second); missing == 0 {
			break
		}
		owed, missing = w.tally()
	}
	if missing > 0 || owed == 0 {
		w.Fatalf("%d of %d deliveries are missing", missing, owed)
	}
	for _, r := range w.readers {
		seen := map[cid.Cid]bool{}
		for _, d := range r.got {
			if seen[d.ID] || !r.filter.Matches(d.Attributes) {
				w.Fatalf("%q got an event twice, or one that doesn't match: %q", r.filter, d.Attributes)
			}
			seen[d.ID] = true
		}
		if r.err != nil {
			w.Fatalf("%q ended: %v", r.filter, r.err)
		}
	}
}

// counters sums those of the members that are up.
func (w *world) counters() (sum protocol.Counters) {
	for _, m := range w.members {
		if c := m.peer.Counters; m.Up() {
			sum.Received += c.Received
			sum.Delivered += c.Delivered
			sum.Malformed += c.Malformed
		}
	}
	return sum
}
