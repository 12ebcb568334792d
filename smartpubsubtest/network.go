// Package smartpubsubtest starts real nodes for the tests of programs that use SmartPubSub.
//
//	func TestLargeOrdersAreFlagged(t *testing.T) {
//		nodes := smartpubsubtest.Network(t, 3)
//		flagged, err := nodes[0].Subscribe(t.Context(), predicate.MustParse("flagged"))
//		...
//		event := smartpubsubtest.Next(t, flagged)
//	}
//
// The nodes talk over loopback and keep their events in memory. Each call of Network makes
// a network of its own, so tests may run in parallel.
package smartpubsubtest

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"

	"github.com/smartpubsub/smartpubsub"
)

// timeout is reached only by a test that fails, even on a busy machine.
const timeout = time.Minute

// Network starts n nodes with the options, and returns once all have joined. They are
// closed when the test ends; a test may close one earlier, to see its code cope with that.
func Network(t testing.TB, n int, options ...smartpubsub.Option) []*smartpubsub.Node {
	t.Helper()
	if n < 1 {
		t.Fatalf("smartpubsubtest: a network of %d nodes; it needs at least one", n)
	}
	nodes := []*smartpubsub.Node{start(t, options)}
	for len(nodes) < n {
		nodes = append(nodes, Join(t, nodes[0], options...))
	}
	return nodes
}

// Join starts one more node in the network of another, and returns once it has joined.
// Repeat the options that choose a network, such as WithNetwork or WithTracking.
func Join(t testing.TB, through *smartpubsub.Node, options ...smartpubsub.Option) *smartpubsub.Node {
	t.Helper()
	return start(t, append(slices.Clip(options), smartpubsub.WithBootstrap(through.AddrInfo())))
}

func start(t testing.TB, options []smartpubsub.Option) *smartpubsub.Node {
	t.Helper()
	host, err := smartpubsub.NewHost(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	check(t, "starting a host", err)
	t.Cleanup(func() { _ = host.Close() })
	node, err := smartpubsub.New(host, options...)
	check(t, "making a node", err)
	t.Cleanup(func() { _ = node.Close() }) // A test may have made it fail on purpose.
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	check(t, "waiting for a node", node.Join(ctx))
	return node
}

// Next returns a subscription's next event. It fails the test on any error, also a gap,
// and if no event comes within a minute.
func Next(t testing.TB, sub *smartpubsub.Subscription) *smartpubsub.Event {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	event, err := sub.Next(ctx)
	check(t, "waiting for an event", err)
	return event
}

func check(t testing.TB, doing string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("smartpubsubtest: %s: %v", doing, err)
	}
}
