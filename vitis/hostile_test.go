package vitis

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// trio is three neighbours that subscribe to t0.
func trio(t testing.TB) (w *world, victim, rogue *member) {
	w = newWorld(t, 1, 3, Config{})
	w.subscribeAll(1, 1)
	w.RunFor(time.Second)
	return w, w.members[0], w.members[1]
}

func (w *world) inject(from, to *member, m *wire.Vitis, copies ...event.Copy) {
	from.Do(func() { from.send(to.ID(), m, copies...) })
	w.RunFor(100 * time.Millisecond)
}

func profile(m *wire.VitisProfile) *wire.Vitis {
	return &wire.Vitis{Body: &wire.Vitis_Profile{Profile: m}}
}

func exchange(m *wire.VitisExchange) *wire.Vitis {
	return &wire.Vitis{Body: &wire.Vitis_Exchange{Exchange: m}}
}

func notice(m *wire.VitisNotice) *wire.Vitis { return &wire.Vitis{Body: &wire.Vitis_Notice{Notice: m}} }

func submit(topic string) *wire.Vitis {
	return &wire.Vitis{Body: &wire.Vitis_Submit{Submit: &wire.VitisSubmit{Topic: uint32(topicOf(topic))}}}
}

func ascending(count int) []uint32 {
	set := make([]uint32, count)
	for i := range set {
		set[i] = uint32(i)
	}
	return set
}

func malformed(victim, rogue *member) map[string]*wire.Vitis {
	self, t0 := rogue.self.wire, []uint32{uint32(topicOf("t0"))}
	with := func(topics []uint32) *wire.VitisDescriptor {
		return &wire.VitisDescriptor{Contact: self.Contact, Topics: topics}
	}
	many := []*wire.VitisDescriptor{self, self, self, self, self, self, self}
	longAddr := &wire.VitisDescriptor{Contact: &wire.Contact{Id: []byte("x"), Addrs: [][]byte{make([]byte, maxAddrBytes+1)}}}
	return map[string]*wire.Vitis{
		"no sender":           exchange(&wire.VitisExchange{}),
		"another's name":      exchange(&wire.VitisExchange{Sender: victim.self.wire}),
		"large sample":        exchange(&wire.VitisExchange{Sender: self, Sample: many, Ages: make([]uint32, len(many))}),
		"sample without ages": exchange(&wire.VitisExchange{Sender: self, Sample: many[:1]}),
		"many picks":          exchange(&wire.VitisExchange{Sender: self, Picks: many}),
		"long address":        exchange(&wire.VitisExchange{Sender: self, Picks: []*wire.VitisDescriptor{longAddr}}),
		"too few weights":     exchange(&wire.VitisExchange{Sender: with(ascending(2)), Worth: []byte{1}}),
		"huge weight":         exchange(&wire.VitisExchange{Sender: self, Worth: []byte{200}}),
		"many topics":         profile(&wire.VitisProfile{Sender: with(ascending(maxTopics + 1))}),
		"unsorted topics":     profile(&wire.VitisProfile{Sender: with([]uint32{2, 1})}),
		"unknown kind":        profile(&wire.VitisProfile{Kinds: 99}),
		"nameless hello":      profile(&wire.VitisProfile{Hello: true, Whole: true}),
		"unsorted offers":     profile(&wire.VitisProfile{Offers: []uint32{1, 1}}),
		"claim without flags": profile(&wire.VitisProfile{Topics: t0}),
		"no gateway":          profile(&wire.VitisProfile{Topics: t0, Flags: []uint32{1}}),
		"spare gateway":       profile(&wire.VitisProfile{Gateways: []uint64{1}}),
		"distant gateway":     profile(&wire.VitisProfile{Topics: t0, Flags: []uint32{1 | 5<<flagBits}, Gateways: []uint64{1}}),
		"false own distance":  profile(&wire.VitisProfile{Topics: t0, Flags: []uint32{1}, Gateways: []uint64{1}}),
		"short ID":            notice(&wire.VitisNotice{Ids: make([]byte, 5)}),
		"no sizes":            notice(&wire.VitisNotice{Ids: make([]byte, idBytes)}),
		"long pull":           {Body: &wire.Vitis_Pull{Pull: &wire.VitisPull{Ids: make([]byte, (maxBatch+1)*idBytes)}}},
		"short missing":       {Body: &wire.Vitis_Supply{Supply: &wire.VitisSupply{Missing: []byte{1}}}},
		"long refusal":        {Body: &wire.Vitis_Receipt{Receipt: &wire.VitisReceipt{Refusal: strings.Repeat("x", maxRefusal+1)}}},
	}
}

func TestMalformedMessagesAreCountedAndHarmless(t *testing.T) {
	w, victim, rogue := trio(t)
	cases := malformed(victim, rogue)
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		m := cases[name]
		before := victim.peer.Counters.Malformed
		if w.inject(rogue, victim, m); victim.peer.Counters.Malformed != before+1 {
			t.Errorf("%s: not counted as malformed", name)
		}
	}
	w.publish(rogue, "t0", nil)
	w.check()
}

func TestAReplayedEventIsNotDeliveredAgain(t *testing.T) {
	w, victim, rogue := trio(t)
	w.publish(w.members[2], "t0", nil)
	w.check()
	old := w.readers[0].got[0].Copy
	w.inject(rogue, victim, submit("t0"), old)
	w.RunFor(2 * holdFor)
	w.inject(rogue, victim, submit("t0"), old)
	w.check()
}

func TestAnEventTravelsOnlyOnItsOwnTopics(t *testing.T) {
	w, victim, rogue := trio(t)
	e, err := rogue.peer.NewEvent(event.Content{Attributes: predicate.MustParse("other")})
	if err != nil {
		t.Fatal(err)
	}
	if w.inject(rogue, victim, submit("t0"), event.Copy{Event: e}); victim.recent.events.Len() > 0 || victim.peer.Counters.Malformed != 1 {
		t.Error("the event was taken")
	}
}

func TestANoticeOfNothingDelaysButStopsNoEvent(t *testing.T) {
	for _, size := range []uint32{0, 1 << 31} {
		w, victim, rogue := trio(t)
		w.inject(rogue, victim, notice(&wire.VitisNotice{Topic: uint32(topicOf("t0")), Ids: make([]byte, idBytes), Sizes: []uint32{size}, Ages: []uint32{0}}))
		w.publish(w.members[2], "t0", nil)
		w.RunFor(stallAfter + time.Second)
		if _, missing := w.tally(); missing > 0 {
			t.Errorf("size %d: %d deliveries are held up", size, missing)
		}
		if w.RunFor(overlayTimeout); victim.pulls.all.Len() > 0 || w.readers[0].gaps != 1 {
			t.Errorf("size %d: %d pulls are left, after %d gaps", size, victim.pulls.all.Len(), w.readers[0].gaps)
		}
	}
}

func TestAMadeUpAgeHidesNoEvent(t *testing.T) {
	w, victim, rogue := trio(t)
	w.RunFor(replayWindow)
	e, err := rogue.peer.NewEvent(event.Content{Attributes: predicate.MustParse("t0")})
	if err != nil {
		t.Fatal(err)
	}
	rogue.Do(func() { rogue.recent.accept(rogue.paths.topic(topicOf("t0")), event.Copy{Event: e}, -time.Hour) })
	if w.RunFor(time.Second); victim.peer.Counters.Delivered != 1 {
		t.Error("the event was not delivered")
	}
}

func TestAPeerThatAsksForTooManyRelaysIsRefused(t *testing.T) {
	w, victim, rogue := trio(t)
	m := &wire.VitisProfile{Kinds: uint32(friend), Topics: ascending(maxEdges + 1)}
	for range m.Topics {
		m.Flags = append(m.Flags, uint32(asksRelay))
	}
	w.inject(rogue, victim, profile(m))
	w.RunFor(time.Second)
	if why := rogue.neighbours.lastRefusal; !strings.Contains(why, "16384 topics") || victim.paths.topics.Len() != 1 {
		t.Errorf("refused with %q, keeping %d topics", why, victim.paths.topics.Len())
	}
	w.publish(w.members[2], "t0", nil)
	w.check()
}

func TestAServerTakesNoMoreClientsThanItsLimit(t *testing.T) {
	w := newWorld(t, 2, 1, Config{})
	for range maxClients + 1 {
		w.subscribe(w.add(sim.NodeConfig{Client: true}), "news")
	}
	w.await()
	var failures []error
	for _, r := range w.readers {
		if r.err != nil {
			failures = append(failures, r.err)
		}
	}
	if len(failures) != 1 || !strings.Contains(failures[0].Error(), "256 clients") {
		t.Errorf("got %v", failures)
	}
}

// FuzzMessages checks that no two messages from a neighbour keep a node from
// serving an honest one.
func FuzzMessages(f *testing.F) {
	_, victim, rogue := trio(f)
	t0 := []uint32{uint32(topicOf("t0"))}
	corpus := malformed(victim, rogue)
	corpus["hello"] = profile(&wire.VitisProfile{Hello: true, Whole: true, Kinds: 8, Sender: rogue.self.wire, Topics: t0, Flags: []uint32{6}, NewOffers: true, Offers: t0})
	corpus["gossip"] = exchange(&wire.VitisExchange{Sender: rogue.self.wire, Worth: []byte{3}, Sample: []*wire.VitisDescriptor{victim.self.wire}, Ages: []uint32{1}})
	for _, name := range slices.Sorted(maps.Keys(corpus)) {
		data, err := proto.Marshal(corpus[name])
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data, data)
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		w, victim, rogue := trio(t)
		for _, data := range [][]byte{first, second} {
			if m := new(wire.Vitis); proto.Unmarshal(data, m) == nil {
				w.inject(rogue, victim, m)
			}
		}
		w.readers = w.readers[:1]
		w.publish(w.members[2], "t0", nil)
		w.check()
	})
}

func TestAPeerThatAsksForManyRelaysBreaksNoOtherLink(t *testing.T) {
	w, victim, rogue := trio(t)
	third := w.members[2]
	m := &wire.VitisProfile{Kinds: uint32(friend)}
	// All these topics are nearest to the third node, so their paths share one link.
	for id := range uint32(maxEdges - 1) {
		m.Topics, m.Flags = append(m.Topics, uint32(third.self.at>>32)+id), append(m.Flags, uint32(asksRelay))
	}
	w.subscribe(victim, "t1")
	w.subscribe(third, "t1")
	w.await()
	w.inject(rogue, victim, profile(m))
	if w.RunFor(2 * time.Second); third.peer.Counters.Refused > 0 || victim.neighbours.byID[third.ID()] == nil {
		t.Error("the honest nodes have dropped their link")
	}
}
