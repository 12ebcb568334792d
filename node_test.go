package smartpubsub_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"go.uber.org/goleak"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

var surf = predicate.MustParse("surf")

// patient returns a context that ends a test that hangs.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
	t.Cleanup(cancel)
	return ctx
}

// must returns a function that fails the test on the error, or gives the value.
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func loopbackHost(t *testing.T, options ...libp2p.Option) host.Host {
	h := must(libp2p.New(append(options, libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))...))(t)
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func nodeOn(t *testing.T, h host.Host, options ...smartpubsub.Option) *smartpubsub.Node {
	n := must(smartpubsub.New(h, options...))(t)
	t.Cleanup(func() { _ = n.Close() })
	return n
}

// cluster starts nodes that have all joined one network.
func cluster(t *testing.T, size int, options ...smartpubsub.Option) []*smartpubsub.Node {
	nodes := []*smartpubsub.Node{nodeOn(t, loopbackHost(t), options...)}
	for len(nodes) < size {
		n := nodeOn(t, loopbackHost(t), append(options, smartpubsub.WithBootstrap(nodes[0].AddrInfo()))...)
		if err := n.Join(patient(t)); err != nil {
			t.Fatal(err)
		}
		nodes = append(nodes, n)
	}
	return nodes
}

func TestEventsArriveInNetworksOfEverySmallSize(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 2, 5} {
		for _, tracking := range []bool{true, false} {
			ctx, nodes := patient(t), cluster(t, size, smartpubsub.WithTracking(tracking))
			var subs []*smartpubsub.Subscription
			for _, n := range nodes {
				subs = append(subs, must(n.Subscribe(ctx, predicate.MustParse("surf/price<=1500")))(t))
			}
			author, attributes := nodes[size-1], predicate.MustParse("surf/bali/price=1050")
			must(author.Publish(ctx, predicate.MustParse("surf/price=1501"), nil))(t)
			id := must(author.Publish(ctx, attributes, []byte("hello")))(t)
			for _, sub := range subs {
				e := must(sub.Next(ctx))(t)
				if e.ID != id || e.Author != author.ID() || !e.Attributes.Equal(attributes) || string(e.Payload) != "hello" || e.Cursor.IsZero() == tracking {
					t.Errorf("%d nodes, tracking %v: got %+v", size, tracking, e)
				}
				clear(e.Payload) // it is the reader's own
			}
		}
	}
}

func TestEveryKindOfKeyCanSign(t *testing.T) {
	t.Parallel()
	ctx, first := patient(t), cluster(t, 1)[0]
	sub := must(first.Subscribe(ctx, surf))(t)
	for _, kind := range crypto.KeyTypes {
		key, _, err := crypto.GenerateKeyPair(kind, 2048)
		if err != nil {
			t.Fatal(err)
		}
		n := nodeOn(t, loopbackHost(t, libp2p.Identity(key)), smartpubsub.WithBootstrap(first.AddrInfo()), smartpubsub.WithClientMode())
		if id := must(n.Publish(ctx, surf, nil))(t); must(sub.Next(ctx))(t).ID != id {
			t.Errorf("the event signed with key type %d didn't come", kind)
		}
	}
}

func TestTheLargestPayloadArrivesAndOneByteMoreIsRefused(t *testing.T) {
	t.Parallel()
	for _, tracking := range []bool{true, false} {
		ctx, nodes := patient(t), cluster(t, 3, smartpubsub.WithTracking(tracking))
		sub := must(nodes[0].Subscribe(ctx, surf))(t)
		payload := bytes.Repeat([]byte{7}, smartpubsub.MaxPayload)
		if _, err := nodes[1].Publish(ctx, surf, append(payload, 7)); !errors.Is(err, smartpubsub.ErrTooLarge) {
			t.Errorf("got %v", err)
		}
		must(nodes[1].Publish(ctx, surf, payload))(t)
		if !bytes.Equal(must(sub.Next(ctx))(t).Payload, payload) {
			t.Error("the payload changed")
		}
	}
}

func TestASubscriberThatDoesNotReadDelaysNobodyAndThenCatchesUp(t *testing.T) {
	t.Parallel()
	const events = 800 // of 32 KiB: more than the buffer and the stash together
	ctx, nodes := patient(t), cluster(t, 3)
	lazy, eager := must(nodes[0].Subscribe(ctx, surf))(t), must(nodes[0].Subscribe(ctx, surf))(t)
	var publisher sync.WaitGroup
	defer publisher.Wait()
	publisher.Go(func() {
		for i := range events {
			if _, err := nodes[1].PublishAsync(ctx, surf, fmt.Appendf(nil, "%-32768d", i)); err != nil {
				t.Error(err)
				return
			}
		}
	})
	for _, sub := range []*smartpubsub.Subscription{eager, lazy} {
		for i := range events {
			if got := strings.TrimSpace(string(must(sub.Next(ctx))(t).Payload)); got != fmt.Sprint(i) {
				t.Fatalf("event %d is %s", i, got)
			}
		}
	}
	if must(nodes[0].Status(ctx))(t).Counters.CatchUps == 0 {
		t.Error("everything was buffered")
	}
}

func TestAGapComesFirstAndTheSubscriptionGoesOn(t *testing.T) {
	t.Parallel()
	ctx, n := patient(t), cluster(t, 1, smartpubsub.WithRetention(0, 2*smartpubsub.MaxPayload))[0]
	before := time.Now().Add(-time.Second)
	for range 4 {
		must(n.Publish(ctx, surf, make([]byte, smartpubsub.MaxPayload)))(t)
	}
	var results []error
	for _, err := range must(n.Subscribe(ctx, surf, smartpubsub.Since(before)))(t).Events(ctx) {
		if results = append(results, err); len(results) == 2 {
			break
		}
	}
	if !errors.Is(results[0], smartpubsub.ErrGap) || results[1] != nil {
		t.Errorf("got %v", results)
	}
}

func TestAValidatorsObjectionReachesThePublisher(t *testing.T) {
	t.Parallel()
	ctx, nodes := patient(t), cluster(t, 2, smartpubsub.WithValidator(func(e *smartpubsub.Event) error {
		if len(e.Payload) == 0 {
			return errors.New("say something")
		}
		return nil
	}))
	sub := must(nodes[0].Subscribe(ctx, surf))(t)
	for _, n := range nodes {
		if _, err := n.Publish(ctx, surf, nil); !errors.Is(err, smartpubsub.ErrRefused) || !strings.Contains(err.Error(), "say something") {
			t.Errorf("got %v", err)
		}
	}
	if id := must(nodes[1].Publish(ctx, surf, []byte("waves")))(t); must(sub.Next(ctx))(t).ID != id {
		t.Error("a rejected event was delivered")
	}
}

// unreachable returns the address of a peer that has gone.
func unreachable(t *testing.T) peer.AddrInfo {
	h := loopbackHost(t)
	info := peer.AddrInfo{ID: h.ID(), Addrs: h.Addrs()}
	_ = h.Close()
	return info
}

func TestEveryBlockedCallReturnsOnCancelAndOnClose(t *testing.T) {
	t.Parallel()
	for _, want := range []error{context.Canceled, smartpubsub.ErrClosed} {
		release, entered := make(chan struct{}), make(chan struct{}, 1)
		server := cluster(t, 1, smartpubsub.WithValidator(func(*smartpubsub.Event) error {
			select {
			case entered <- struct{}{}:
			default:
			}
			<-release
			return nil
		}))[0]
		stuck := nodeOn(t, loopbackHost(t), smartpubsub.WithBootstrap(server.AddrInfo()), smartpubsub.WithClientMode())
		lonely := nodeOn(t, loopbackHost(t), smartpubsub.WithBootstrap(unreachable(t)))
		ctx, cancel := context.WithCancel(patient(t))
		sub := must(stuck.Subscribe(ctx, surf))(t)
		pending := must(stuck.PublishAsync(ctx, surf, nil))(t)
		<-entered

		calls := map[string]func() error{
			"Join":            func() error { return lonely.Join(ctx) },
			"early Subscribe": func() error { _, err := lonely.Subscribe(ctx, surf); return err },
			"early Publish":   func() error { _, err := lonely.Publish(ctx, surf, nil); return err },
			"Subscribe":       func() error { _, err := stuck.Subscribe(ctx, predicate.MustParse("ski")); return err },
			"Next":            func() error { _, err := sub.Next(ctx); return err },
			"Wait":            func() error { _, err := pending.Wait(ctx); return err },
			"PublishAsync": func() (err error) {
				for err == nil {
					_, err = stuck.PublishAsync(ctx, surf, nil)
				}
				return err
			},
		}
		var callers sync.WaitGroup
		for name, call := range calls {
			callers.Go(func() {
				if err := call(); !errors.Is(err, want) {
					t.Errorf("%s returned %v, want %v", name, err, want)
				}
			})
		}
		if errors.Is(want, context.Canceled) {
			cancel()
		} else if err := errors.Join(stuck.Close(), lonely.Close(), lonely.Close()); err != nil {
			t.Error(err)
		}
		callers.Wait()
		cancel()
		close(release)
	}
}

func TestClosingASubscriptionEndsItAlone(t *testing.T) {
	t.Parallel()
	ctx, n := patient(t), cluster(t, 1)[0]
	closed, open := must(n.Subscribe(ctx, surf))(t), must(n.Subscribe(ctx, surf))(t)
	ended := make(chan error, 2)
	for range cap(ended) {
		go func() { _, err := closed.Next(ctx); ended <- err }()
	}
	_ = closed.Close()
	must(n.Publish(ctx, surf, nil))(t)
	must(open.Next(ctx))(t)
	if a, b := <-ended, <-ended; !errors.Is(a, smartpubsub.ErrClosed) || !errors.Is(b, smartpubsub.ErrClosed) {
		t.Errorf("got %v and %v", a, b)
	}
}

// Not parallel, so that the goroutines of other tests stand still.
func TestCloseLeaksNoGoroutineAndLeavesTheHostForAnotherNode(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	ctx, hosts := patient(t), []host.Host{loopbackHost(t), loopbackHost(t)}
	store := dssync.MutexWrap(datastore.NewMapDatastore())
	for round := range 2 {
		first := nodeOn(t, hosts[0], smartpubsub.WithDatastore(store))
		second := nodeOn(t, hosts[1], smartpubsub.WithBootstrap(first.AddrInfo()))
		must(second.Publish(ctx, surf, nil))(t)
		sub := must(second.Subscribe(ctx, surf, smartpubsub.Since(time.Now().Add(-time.Hour))))(t)
		for range round + 1 { // the datastore has kept the first round's
			must(sub.Next(ctx))(t)
		}
		if err := errors.Join(second.Close(), first.Close()); err != nil {
			t.Fatal(err)
		}
	}
	_, _ = hosts[0].Close(), hosts[1].Close()
}

func TestBadArgumentsAreErrors(t *testing.T) {
	t.Parallel()
	h := loopbackHost(t)
	for want, option := range map[string]smartpubsub.Option{
		"replicas":       smartpubsub.WithReplicas(-1),
		"retention":      smartpubsub.WithRetention(0, 1),
		"network":        smartpubsub.WithNetwork("a/b"),
		"bootstrap peer": smartpubsub.WithClientMode(),
		"no ID":          smartpubsub.WithBootstrap(peer.AddrInfo{}),
	} {
		if _, err := smartpubsub.New(h, option); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a word of %q", err, want)
		}
	}
	ctx, n := patient(t), nodeOn(t, h)
	_, noFilter := n.Subscribe(ctx, predicate.Predicate{})
	_, noAttributes := n.Publish(ctx, predicate.Predicate{}, nil)
	_, foreign := n.Subscribe(ctx, predicate.MustParse("ski"), smartpubsub.After(must(n.Subscribe(ctx, surf))(t).Cursor()))
	if noFilter == nil || noAttributes == nil || foreign == nil {
		t.Errorf("got %v, %v and %v", noFilter, noAttributes, foreign)
	}
}
