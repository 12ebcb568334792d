package smartpubsub_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// groupNet is nodes on loopback, of which the first is the publisher.
type groupNet struct {
	t         *testing.T
	ctx       context.Context
	publisher *smartpubsub.Node
	hosts     map[*smartpubsub.Node]host.Host
}

func newGroupNet(t *testing.T) *groupNet {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	g := &groupNet{t: t, ctx: ctx, hosts: map[*smartpubsub.Node]host.Host{}}
	g.publisher = g.add(smartpubsub.WithRegionLimit(1))
	return g
}

func (g *groupNet) must(err error) {
	g.t.Helper()
	if err != nil {
		g.t.Fatal(err)
	}
}

func (g *groupNet) add(options ...smartpubsub.Option) *smartpubsub.Node {
	h, err := libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	g.must(err)
	if g.publisher != nil {
		options = append(options, smartpubsub.WithBootstrap(g.publisher.AddrInfo()))
	}
	node, err := smartpubsub.New(h, options...)
	g.must(err)
	g.t.Cleanup(func() {
		_ = node.Close()
		_ = h.Close()
	})
	g.hosts[node] = h
	return node
}

func (g *groupNet) await(group *smartpubsub.Group, want smartpubsub.GroupStats) {
	g.t.Helper()
	for poll := time.Tick(5 * time.Millisecond); ; <-poll {
		got, err := group.Stats(g.ctx)
		if g.must(err); got == want {
			return
		}
	}
}

func TestAGroupDeliversThroughAHelperAndPastItsCrash(t *testing.T) {
	g := newGroupNet(t)
	news := predicate.MustParse("news")
	group, err := g.publisher.OpenGroup(g.ctx, news)
	g.must(err)
	helper := g.add(smartpubsub.WithCapacity(5))
	var subs []*smartpubsub.Subscription
	for _, node := range []*smartpubsub.Node{helper, g.add(), g.add(smartpubsub.WithClientMode(), smartpubsub.WithCapacity(99))} {
		sub, err := node.JoinGroups(g.ctx, news)
		g.must(err)
		subs = append(subs, sub)
	}
	g.await(group, smartpubsub.GroupStats{Subscribers: 3, Helpers: 1})

	largest := bytes.Repeat([]byte{7}, smartpubsub.MaxPayload)
	id, err := group.Publish(g.ctx, news, largest)
	g.must(err)
	for i, sub := range subs {
		event, err := sub.Next(g.ctx)
		if g.must(err); event.ID != id || event.Author != g.publisher.ID() || event.Hops != min(i+1, 2) || !bytes.Equal(event.Payload, largest) {
			t.Errorf("subscriber %d got %s by %s in %d hops, with %d bytes", i, event.ID, event.Author, event.Hops, len(event.Payload))
		}
	}
	if _, err := group.Publish(g.ctx, news, append(largest, 0)); !errors.Is(err, smartpubsub.ErrTooLarge) {
		t.Errorf("one byte more gave %v", err)
	}

	const count = 400
	for i := range count {
		if i == count/2 {
			g.must(g.hosts[helper].Close())
		}
		_, err := group.PublishAsync(g.ctx, news, fmt.Append(nil, i))
		g.must(err)
	}
	for _, sub := range subs[1:] {
		for i := range count {
			event, err := sub.Next(g.ctx)
			if g.must(err); string(event.Payload) != fmt.Sprint(i) {
				t.Fatalf("got event %s, want %d", event.Payload, i)
			}
		}
	}
	g.must(g.publisher.Close())
	for _, sub := range subs[1:] {
		if _, err := sub.Next(g.ctx); !errors.Is(err, smartpubsub.ErrGroupClosed) {
			t.Errorf("after the last event came %v", err)
		}
	}
	g.must(group.Close())
}

func TestAPrivateGroupIsJoinedByAddressOnly(t *testing.T) {
	g := newGroupNet(t)
	cheap, surf := predicate.MustParse("surf/price<100"), predicate.MustParse("surf")
	private, err := g.publisher.OpenGroup(g.ctx, cheap, smartpubsub.PrivateGroup())
	g.must(err)
	node := g.add()
	if _, err := node.JoinGroups(g.ctx, surf); !errors.Is(err, smartpubsub.ErrNoGroup) {
		t.Errorf("searching for a private group gave %v", err)
	}
	_, err = g.publisher.OpenGroup(g.ctx, surf)
	g.must(err)
	found, err := node.FindGroups(g.ctx, surf)
	if g.must(err); len(found) != 1 || !found[0].Predicate.Equal(surf) || found[0].Publisher.String() != g.publisher.AddrInfo().String() {
		t.Errorf("found %v, want the public group alone", found)
	}

	_, err = node.JoinGroup(g.ctx, private.Info(), predicate.MustParse("surf/price>200"))
	if !errors.Is(err, smartpubsub.ErrOutsideGroup) || !strings.Contains(err.Error(), "price") {
		t.Errorf("a filter outside the group gave %v", err)
	}
	if _, err := node.JoinGroup(g.ctx, smartpubsub.GroupInfo{Predicate: surf}, surf); err == nil {
		t.Error("joined a group with no publisher")
	}
	sub, err := node.JoinGroup(g.ctx, private.Info(), surf)
	g.must(err)
	id, err := private.Publish(g.ctx, predicate.MustParse("surf/price=5"), nil)
	g.must(err)
	event, err := sub.Next(g.ctx)
	if g.must(err); event.ID != id || !event.Scope.Defined() {
		t.Errorf("got %+v, want %s in the group's scope", event, id)
	}
	g.must(sub.Close())
	g.await(private, smartpubsub.GroupStats{})
	g.must(private.Close())
	if _, err := private.Publish(g.ctx, predicate.MustParse("surf/price=5"), nil); !errors.Is(err, smartpubsub.ErrClosed) {
		t.Errorf("publishing to a closed group gave %v", err)
	}
}

func TestBadGroupOptionsAreRefused(t *testing.T) {
	h, err := libp2p.New(libp2p.NoListenAddrs)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = h.Close() }()
	for words, option := range map[string]smartpubsub.Option{
		"capacity is -1":    smartpubsub.WithCapacity(-1),
		"limit is 64":       smartpubsub.WithRegion(strings.Repeat("x", 65)),
		"not printable":     smartpubsub.WithRegion("a\x1b"),
		"region limit is 0": smartpubsub.WithRegionLimit(0),
		"group window is 1": smartpubsub.WithGroupWindow(1),
	} {
		if _, err := smartpubsub.New(h, option); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want an error with %q", err, words)
		}
	}
}

func TestAGroupsOwnPredicateCanHaveNoTextValue(t *testing.T) {
	_, err := cluster(t, 1)[0].OpenGroup(patient(t), predicate.MustParse(`orders/status="paid"`))
	if !errors.Is(err, smartpubsub.ErrRefused) {
		t.Errorf("got %v", err)
	}
}
