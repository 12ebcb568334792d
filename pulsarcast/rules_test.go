package pulsarcast

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

func smallNet(t *testing.T, nodes int) *topicNet {
	return newTopicNet(t, nodes, sim.Config{Seed: 1}, Settings{Replicas: 2})
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %q with %q", err, kind, text)
	}
}

func TestRulesDecideWhoPublishesAndWhoRequests(t *testing.T) {
	n := smallNet(t, 6)
	author, allowed, listed, stranger := n.nodes[0], n.nodes[1], n.nodes[2], n.nodes[3]
	d := author.create(event.TopicSpec{Name: "club", AllowedPublishers: only(allowed), RequestToPublish: only(listed)})
	allowed.subscribe(d.ID)
	inbox := n.nodes[4].subscribe(d.ID)

	allowed.publish(d, "own")
	id := listed.publish(d, "requested")
	for _, node := range []*topicNode{author, stranger} {
		_, err := node.tryPublish(d, "neither")
		wantError(t, err, overlay.ErrRefused, "may neither publish")
	}
	n.expect(inbox, "own", "requested")
	if e := inbox.events[1]; e.ID != id || e.Author != listed.ID() || e.Publisher() != allowed.ID() {
		t.Fatalf("the request became %s by %s through %s", e.ID, e.Author, e.Publisher())
	}
	if parents := d.ParentsOf(inbox.events[1]); !slices.Equal(parents, []cid.Cid{inbox.events[0].ID}) {
		t.Fatalf("its parents are %v", parents)
	}
}

func TestARequestWithNoPublisherOnlineFailsWithTheCause(t *testing.T) {
	n := smallNet(t, 4)
	d := n.nodes[0].create(orderedBy(n.nodes[1]))
	if _, err := n.nodes[2].tryPublish(d, "x"); err == nil || !strings.Contains(err.Error(), "no allowed publisher") {
		t.Fatal(err)
	}
}

func TestAnotherPublisherTakesOverRequestsInOrder(t *testing.T) {
	n := smallNet(t, 7)
	d := n.nodes[0].create(orderedBy(n.nodes[1], n.nodes[2]))
	n.nodes[1].subscribe(d.ID)
	n.RunFor(time.Second)
	n.nodes[2].subscribe(d.ID)
	inbox := n.nodes[3].subscribe(d.ID)
	payloads := numbered("", 40)
	for i, payload := range payloads {
		n.nodes[4].publishAll(d, payload)
		if n.RunFor(20 * time.Millisecond); i == 25 {
			n.nodes[1].Crash(true)
		}
	}
	n.expect(inbox, payloads...)
	if first, last := inbox.events[0], inbox.events[39]; first.Publisher() != n.nodes[1].ID() || last.Publisher() != n.nodes[2].ID() {
		t.Fatalf("published by %s, then %s", first.Publisher(), last.Publisher())
	}
}

func TestLastSeenLinksToAnotherPublishersEvent(t *testing.T) {
	n := smallNet(t, 4)
	d := n.nodes[0].create(event.TopicSpec{Name: "chat"})
	inbox := n.nodes[2].subscribe(d.ID)
	a := n.nodes[2].publish(d, "a")
	b := n.nodes[1].publish(d, "b")
	n.expect(inbox, "a", "b")
	n.nodes[2].publish(d, "c")
	n.expect(inbox, "a", "b", "c")
	for i, want := range [][]cid.Cid{nil, {a}, {a, b}} {
		if got := d.ParentsOf(inbox.events[i]); !slices.Equal(got, want) {
			t.Errorf("event %d has the parents %v, want %v", i, got, want)
		}
	}
	_, err := n.nodes[1].tryPublish(d, "d", a)
	wantError(t, err, overlay.ErrRefused, "takes no parents")
}

func TestCustomParentsMustBeEventsOfTheTopic(t *testing.T) {
	n := smallNet(t, 5)
	spec := orderedBy(n.nodes[0], n.nodes[1])
	spec.Linking = event.Custom
	d, other := n.nodes[0].create(spec), n.nodes[0].create(event.TopicSpec{Name: "other"})
	post, elsewhere := n.nodes[1].publish(d, "post"), n.nodes[1].publish(other, "elsewhere")
	inbox := n.nodes[4].subscribe(d.ID)
	for _, node := range n.nodes[1:3] { // one publishes, one requests
		for _, parent := range []cid.Cid{event.BlockID([]byte("nothing")), elsewhere, d.ID, cid.Undef} {
			_, err := node.tryPublish(d, "orphan", parent)
			wantError(t, err, overlay.ErrRefused, "is no known event")
		}
		// The root has to look for the parent too.
		root := &n.nodes[0].topics.cache
		root.remove(root.get(post))
		node.publish(d, "reply", post)
	}
	n.expect(inbox, "reply", "reply")
	for _, e := range inbox.events {
		if got := d.ParentsOf(e); !slices.Equal(got, []cid.Cid{post}) {
			t.Errorf("the parents are %v", got)
		}
	}
	_, err := n.nodes[1].tryPublish(d, "many", slices.Repeat([]cid.Cid{post}, maxCustomParents+1)...)
	wantError(t, err, overlay.ErrRefused, "over the limit of 15")
}

func TestSubscribersFollowAnUpdate(t *testing.T) {
	n := smallNet(t, 6)
	author, before, after := n.nodes[0], n.nodes[1], n.nodes[2]
	first := author.create(event.TopicSpec{Name: "news", AllowedPublishers: only(before)})
	inbox, meta := n.nodes[3].subscribe(first.ID), n.nodes[4].subscribe(first.Meta)
	before.publish(first, "old rules")
	_, err := after.tryPublish(first, "too early")
	wantError(t, err, overlay.ErrRefused, "may neither")

	second := must(author.update(first, func(s *event.TopicSpec) { s.AllowedPublishers = only(after) }))
	if second.Parent != first.ID || second.Topic != first.ID || second.Meta != first.Meta {
		t.Fatalf("the update is %+v", second)
	}
	n.expect(meta, string(second.Block))
	_, err = before.tryPublish(first, "too late")
	wantError(t, err, overlay.ErrRefused, `topic "news"`)
	after.publish(first, "new rules")
	n.expect(inbox, "old rules", "new rules")
	if got := must(n.nodes[5].open(first.ID)); got.ID != second.ID || inbox.events[1].Scope != second.ID {
		t.Fatalf("a stranger finds revision %d, and the event names %s", got.Revision, inbox.events[1].Scope)
	}

	_, err = after.update(second, func(*event.TopicSpec) {})
	wantError(t, err, overlay.ErrRefused, "only its author")
	_, err = author.update(second, func(s *event.TopicSpec) { s.Linking = event.Custom })
	wantError(t, err, overlay.ErrRefused, "linking")
	if _, err = author.update(first, func(*event.TopicSpec) {}); err == nil || !strings.Contains(err.Error(), "has moved on") {
		t.Fatalf("an update of an old version: %v", err)
	}
}

func TestTheValidatorRefusesOneEventAndNotThoseBehindIt(t *testing.T) {
	for _, ordered := range []bool{false, true} {
		n := smallNet(t, 5)
		n.validate = func(e *event.Event) error {
			if strings.HasPrefix(string(e.Payload), "spam") {
				return errors.New("no spam")
			}
			return nil
		}
		spec := event.TopicSpec{Name: "clean"}
		if ordered {
			spec = orderedBy(n.nodes[0])
		}
		d := n.nodes[0].create(spec)
		inbox := n.nodes[1].subscribe(d.ID)
		for _, node := range []*topicNode{n.nodes[0], n.nodes[2]} {
			inbox.events = nil
			results := node.publishAll(d, "spam1", "a", "spam2", "spam3", "b", "c")
			n.expect(inbox, "a", "b", "c")
			for _, spam := range []string{"spam1", "spam2", "spam3"} {
				wantError(t, results[spam], overlay.ErrRefused, "no spam")
			}
			if err := errors.Join(results["a"], results["b"], results["c"]); err != nil || len(results) != 6 {
				t.Fatalf("ordered %t: %v", ordered, results)
			}
		}
		if h := must(n.nodes[3].history(d.ID, Walk{})); len(h.Events) != 6 {
			t.Fatalf("ordered %t: the history is %q", ordered, payloadsOf(h.Events))
		}
	}
}

// TestEveryReceiverChecksWhatItIsSent has a subscriber's parent send events that
// the protocol never would.
func TestEveryReceiverChecksWhatItIsSent(t *testing.T) {
	n := smallNet(t, 4)
	root, sub, stranger, listed := n.nodes[0], n.nodes[1], n.nodes[2], n.nodes[3]
	d := root.create(event.TopicSpec{Name: "club", AllowedPublishers: only(root), RequestToPublish: only(listed)})
	other := root.create(event.TopicSpec{Name: "open"})
	inbox := sub.subscribe(d.ID)
	first := []cid.Cid{d.ID}
	sign := func(by *topicNode, scope cid.Cid, parents []cid.Cid) *event.Event {
		return must(by.peer.SignEvent(event.Content{Payload: []byte("bad"), Scope: scope, Parents: parents}, 1, 1))
	}
	seal := func(by *topicNode, e *event.Event) *event.Event { return must(by.peer.SealEvent(e, 1, 1, first)) }
	rename := func(e *event.Event) *event.Event {
		return must(event.Decode(bytes.Replace(e.Block, []byte(stranger.ID()), []byte(root.ID()), 1)))
	}
	counters := &sub.peer.Counters
	cases := map[string]struct {
		event   *event.Event
		counter *uint64
	}{
		"publisher not allowed": {sign(stranger, d.ID, first), &counters.Refused},
		"request without seal":  {sign(listed, d.ID, first), &counters.Refused},
		"requester not listed":  {seal(root, sign(stranger, d.ID, first)), &counters.Refused},
		"sealer not allowed":    {seal(stranger, sign(listed, d.ID, first)), &counters.Refused},
		"no link":               {sign(root, d.ID, nil), &counters.Refused},
		"another topic":         {sign(stranger, other.ID, first), &counters.Malformed},
		"forged author":         {rename(sign(stranger, d.ID, first)), &counters.BadSignatures},
		"forged publisher":      {rename(seal(stranger, sign(listed, d.ID, first))), &counters.BadSignatures},
	}
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		c := cases[name]
		before := *c.counter
		root.Do(func() { root.topics.send(sub.ID(), d.TreeName(), push(), event.Copy{Event: c.event}) })
		if n.RunFor(time.Second); *c.counter != before+1 {
			t.Errorf("%s: counted %d times", name, *c.counter-before)
		}
	}
	root.publish(d, "good")
	n.expect(inbox, "good")
	root.Do(func() { root.topics.send(sub.ID(), d.TreeName(), push(), event.Copy{Event: inbox.events[0]}) })
	n.expect(inbox, "good")
}

func TestTheRootChecksWhatItIsSubmitted(t *testing.T) {
	n := smallNet(t, 4)
	root, allowed, stranger := n.nodes[0], n.nodes[1], n.nodes[2]
	d := root.create(event.TopicSpec{Name: "club", AllowedPublishers: only(allowed), Linking: event.Custom})
	published := root.topics.cache.get(allowed.publish(d, "once")).event
	inbox := n.nodes[3].subscribe(d.ID)
	sign := func(by *topicNode, parents ...cid.Cid) *event.Event {
		return must(by.peer.SignEvent(event.Content{Scope: d.ID, Parents: append([]cid.Cid{d.ID}, parents...)}, 1, 1))
	}
	stale := sign(allowed)
	n.RunFor(maxClockSkew + time.Second)
	cases := map[string]struct {
		from    *topicNode
		event   *event.Event
		request bool
	}{
		"not allowed":    {stranger, sign(stranger), false},
		"no requests":    {stranger, sign(stranger), true},
		"another's":      {stranger, sign(allowed), false},
		"a replay":       {stranger, published, false},
		"missing parent": {allowed, sign(allowed, event.BlockID(nil)), false},
		"too old":        {allowed, stale, false},
	}
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		c := cases[name]
		before := root.peer.Counters.Refused
		for range 2 { // The first may only start the search for a parent.
			m := &wire.Topic{Body: &wire.Topic_Submit{Submit: &wire.TopicSubmit{First: 1, Request: c.request}}}
			c.from.Do(func() { c.from.topics.send(root.ID(), d.TreeName(), m, event.Copy{Event: c.event}) })
			n.RunFor(5 * time.Second)
		}
		if root.peer.Counters.Refused == before {
			t.Errorf("%s: not refused", name)
		}
	}
	n.expect(inbox)
}

func TestAStruckOffPublisherCannotGoOnUnderTheOldVersion(t *testing.T) {
	n := smallNet(t, 4)
	root, former := n.nodes[0], n.nodes[1]
	d := root.create(event.TopicSpec{Name: "club", AllowedPublishers: only(former)})
	inbox := n.nodes[2].subscribe(d.ID)
	must(root.update(d, func(s *event.TopicSpec) { s.AllowedPublishers = only(root) }))
	n.RunFor(root.topics.config.Patience + time.Second)
	e := must(former.peer.SignEvent(event.Content{Scope: d.ID, Parents: []cid.Cid{d.ID}}, 1, 1))
	former.Do(func() {
		state := must(former.topics.topicFor(d, former.ID()))
		state.cache.addEvent(event.Copy{Event: e}, d)
		state.heads.advance(headOf(e), false)
		state.rootQuery.report()
	})
	n.RunFor(time.Minute)
	n.expect(inbox)
	if h := must(n.nodes[3].history(d.ID, Walk{})); len(h.Events) > 0 || root.topics.cache.get(e.ID) == nil {
		t.Fatalf("the history has %d events, or the root never looked", len(h.Events))
	}
}

func TestWhatIsNoTopicGivesAClearError(t *testing.T) {
	n := smallNet(t, 4)
	d := n.nodes[0].create(event.TopicSpec{Name: "real"})
	published := n.nodes[0].publish(d, "x")
	forger := n.nodes[1]
	update := must(forger.peer.Descriptor(event.TopicSpec{Name: "mine now"}, d.Meta, d))
	renamed := bytes.Replace(update.Block, []byte(forger.ID()), []byte(d.Author), 1)
	for _, block := range [][]byte{update.Block, renamed, []byte("junk")} {
		forger.Do(func() { forger.peer.PutBlock(event.BlockID(block), block, func(error) {}) })
	}
	n.RunFor(5 * time.Second)
	for _, c := range []struct {
		id   cid.Cid
		kind error
		text string
	}{
		{event.BlockID(nil), ErrUnknownTopic, "no reachable peer"},
		{cid.Undef, ErrUnknownTopic, "not the ID of"},
		{published, ErrUnknownTopic, "is an event"},
		{event.BlockID([]byte("junk")), ErrUnknownTopic, "decoding"},
		{event.BlockID(renamed), event.ErrSignature, "descriptor"},
		{update.ID, event.ErrSignature, "not by the author"},
	} {
		inbox := n.nodes[2].startSubscription(c.id)
		n.await("an end", func() bool { return inbox.ended != nil })
		wantError(t, inbox.ended, c.kind, c.text)
	}
}

func TestAPeerCanBringOnlySoManyTopics(t *testing.T) {
	n := smallNet(t, 4)
	root, greedy := n.nodes[0], n.nodes[1]
	d := must(root.peer.Descriptor(event.TopicSpec{Name: "one more"}, cid.Undef, nil))
	root.topics.charged[greedy.ID()] = maxTopicsPerPeer
	began := n.Now()
	_, err := greedy.tryPublish(d, "x")
	if wantError(t, err, overlay.ErrRefused, "2048 topics a peer"); n.Now().Sub(began) > 5*time.Second {
		t.Errorf("the refusal took %s", n.Now().Sub(began))
	}
	n.nodes[2].publish(d, "others are unharmed")
}
