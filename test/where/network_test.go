package where

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

var orders = predicate.MustParse("orders")

// A network is simulated nodes that run ScoutSubs.
type network struct {
	*sim.Network
	t       *testing.T
	servers []*node
}

type node struct {
	*sim.Node
	net      *network
	peer     *protocol.Peer
	scout    *scoutsubs.Protocol
	received int // events, over any link
}

func (n *node) Published(*event.Event)          {}
func (n *node) Delivered(event.Copy)            {}
func (n *node) Sent(overlay.ID, *event.Event)   {}
func (n *node) Control(bool, int)               {}
func (n *node) Received(overlay.ID, event.Copy) { n.received++ }

func newNetwork(t *testing.T, servers int) *network {
	net := &network{Network: sim.New(sim.Config{Seed: 1}), t: t}
	for range servers {
		net.servers = append(net.servers, net.add(sim.NodeConfig{}))
	}
	net.RunFor(5 * time.Second)
	return net
}

func (net *network) add(config sim.NodeConfig) *node {
	n := &node{Node: net.Add(config), net: net}
	n.Start(func(env overlay.Env) overlay.Handler {
		var err error
		n.peer = protocol.NewPeer(env, protocol.Config{Tracer: n})
		if n.scout, err = scoutsubs.New(n.peer, scoutsubs.Config{Replicas: 2}); err != nil {
			net.t.Fatal(err)
		}
		return n.peer
	})
	return n
}

func (net *network) client() *node { return net.add(sim.NodeConfig{Client: true}) }

func (net *network) await(what string, holds func() bool) {
	net.t.Helper()
	if !net.RunUntil(holds, 5*time.Minute) {
		net.t.Fatalf("waited in vain for %s", what)
	}
}

// relays returns the servers that have both a parent and children.
func (net *network) relays() (relays []*node) {
	for _, n := range net.servers {
		for _, tree := range n.peer.Status().Trees {
			kinds := map[string]bool{}
			for _, link := range tree.Neighbours {
				kinds[link.Kind] = true
			}
			if kinds["parent"] && kinds["child"] {
				relays = append(relays, n)
			}
		}
	}
	return relays
}

// publish sends the records so far apart, and waits until all are acknowledged.
func (n *node) publish(records []string, apart time.Duration) {
	acknowledged := 0
	for _, record := range records {
		n.Do(func() {
			if _, err := n.scout.Publish(orders, []byte(record), func(err error) {
				if err == nil {
					acknowledged++
				}
			}); err != nil {
				n.net.t.Fatal(err)
			}
		})
		n.net.RunFor(apart)
	}
	n.net.await("acknowledgements", func() bool { return acknowledged == len(records) })
}

// A subscriber is a sink that keeps payloads, and fails the test on a gap.
type subscriber struct {
	*node
	ready bool
	got   []string
}

func (s *subscriber) Ready()                      { s.ready = true }
func (s *subscriber) Full() bool                  { return false }
func (s *subscriber) Deliver(d protocol.Delivery) { s.got = append(s.got, string(d.Payload)) }
func (s *subscriber) Gap(err error)               { s.net.t.Error(err) }
func (s *subscriber) End(err error)               { s.net.t.Error(err) }

func (n *node) subscribe(start protocol.Start) *subscriber {
	s := &subscriber{node: n}
	n.Do(func() {
		if _, err := n.scout.Subscribe(orders, start, s); err != nil {
			n.net.t.Fatal(err)
		}
	})
	return s
}

func (net *network) awaitReady(subscribers []*subscriber) {
	net.await("subscriptions", func() bool {
		return !slices.ContainsFunc(subscribers, func(s *subscriber) bool { return !s.ready })
	})
	net.RunFor(5 * time.Second)
}

func TestANetworkWithRelaysDeliversWhatSQLiteFinds(t *testing.T) {
	tr := newTrial(t, 2, 200, 400)
	net := newNetwork(t, 40)
	began := net.Now()
	// One client has more expressions than a summary holds, and the last ones catch up.
	const crowded, live = 100, 350
	busy := net.client()
	var subscribers []*subscriber
	for i, where := range tr.expressions[:live] {
		n := busy
		if i >= crowded && i%2 == 0 {
			n = net.client()
		} else if i >= crowded {
			n = net.servers[i/2%10]
		}
		subscribers = append(subscribers, n.subscribe(protocol.Start{Where: where}))
	}
	net.awaitReady(subscribers)
	idle := slices.DeleteFunc(net.relays(), func(n *node) bool { return slices.Contains(net.servers[:10], n) })
	if len(idle) < 2 {
		t.Fatalf("only %d nodes do nothing but relay", len(idle))
	}
	publisher := net.client()
	publisher.publish(tr.records[:100], 10*time.Millisecond)
	idle[0].Crash(true)
	publisher.publish(tr.records[100:], 100*time.Millisecond)
	for _, where := range tr.expressions[live:] {
		subscribers = append(subscribers, net.client().subscribe(protocol.Start{Where: where, Since: began}))
	}
	net.RunFor(time.Minute)
	for i, s := range subscribers {
		var want []string
		for _, n := range tr.matches[i] {
			want = append(want, tr.records[n])
		}
		if !slices.Equal(s.got, want) {
			t.Errorf("%s: got %d records, and SQLite finds %d", tr.expressions[i], len(s.got), len(want))
		}
	}
}

// record has 30 fields, of which shop takes 100 values in turn.
func record(n int) string {
	text := fmt.Sprintf(`{"shop":%d`, n%100)
	for i := range 29 {
		text += fmt.Sprintf(`,"field%d":"value %d"`, i, n)
	}
	return text + "}"
}

// traffic returns the bytes that the whole network sends while the records are
// published, at 100 a second, to a client for each expression.
func traffic(t *testing.T, records []string, wheres []predicate.Where) (int64, []*subscriber) {
	net := newNetwork(t, 20)
	var subscribers []*subscriber
	for _, where := range wheres {
		subscribers = append(subscribers, net.client().subscribe(protocol.Start{Where: where}))
	}
	publisher := net.client()
	net.awaitReady(subscribers)
	before := net.BytesSent()
	publisher.publish(records, 10*time.Millisecond)
	net.RunFor(time.Second)
	bytes := net.BytesSent() - before
	if len(wheres) > 0 {
		subscribers = append(subscribers, net.client().subscribe(protocol.Start{Where: wheres[0], Since: net.Now().Add(-time.Hour)}))
		net.RunFor(10 * time.Second)
	}
	return bytes, subscribers
}

func TestLeavesReceiveOnlyTheirMatchesForATenthOfTheBytes(t *testing.T) {
	if testing.Short() {
		t.Skip("simulates 30,000 deliveries")
	}
	var (
		records []string
		wheres  []predicate.Where
	)
	for n := range 300 {
		records = append(records, record(n))
	}
	for shop := range 100 {
		wheres = append(wheres, predicate.MustParseWhere("shop = ? AND field1 LIKE '%e%'", shop))
	}
	filtered, subscribers := traffic(t, records, wheres)
	for i, s := range subscribers {
		if len(s.got) != 3 || s.received != 3 {
			t.Errorf("subscriber %d was sent %d events and took %d, of which 3 match", i, s.received, len(s.got))
		}
	}
	unfiltered, _ := traffic(t, records, make([]predicate.Where, len(wheres)))
	t.Logf("%d bytes, against %d for filtering at the subscriber: %.1f%%", filtered, unfiltered, 100*float64(filtered)/float64(unfiltered))
	if filtered > unfiltered/10 {
		t.Error("that is over a tenth")
	}
}

func TestFieldsCostNothingWhileNobodyFiltersOnThem(t *testing.T) {
	var records, opaque []string
	for n := range 100 {
		records, opaque = append(records, record(n)), append(opaque, strings.Repeat("x", len(record(n))))
	}
	withFields, _ := traffic(t, records, make([]predicate.Where, 5))
	without, _ := traffic(t, opaque, make([]predicate.Where, 5))
	// wire.Pack saves a byte where two signatures end alike by chance. Fields would cost a byte an event at least.
	if t.Logf("%d bytes with 30 fields, and %d without", withFields, without); withFields >= without+int64(len(records)) {
		t.Error("the fields cost bytes")
	}
}
