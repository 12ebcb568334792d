package nettest

import (
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// hangTimeout is long, because it only turns a hang into a failure.
const hangTimeout = 2 * time.Minute

var surf = predicate.MustParse("surf")

// loopback is an address that only this process uses, on systems that have many.
// A dial to a stopped peer's port then can't reach another program that took it.
var loopback = func() string {
	if runtime.GOOS != "linux" {
		return "127.0.0.1"
	}
	return fmt.Sprintf("127.83.%d.%d", os.Getpid()/250%250, 1+os.Getpid()%250)
}()

// transport is a listen address that lacks its IP address.
type transport string

const (
	overTCP  transport = "/ip4/%s/tcp/0"
	overQUIC transport = "/ip4/%s/udp/0/quic-v1"
)

var transports = map[string]transport{"TCP": overTCP, "QUIC": overQUIC}

func (tr transport) at(ip string) libp2p.Option {
	return libp2p.ListenAddrStrings(fmt.Sprintf(string(tr), ip))
}

// testContext ends with the test, or after hangTimeout.
func testContext(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), hangTimeout)
	t.Cleanup(cancel)
	return ctx
}

// must returns a function that fails the test on the error, or gives the value.
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	tick := time.NewTicker(50 * time.Millisecond)
	defer tick.Stop()
	for end := time.Now().Add(hangTimeout); !holds(); <-tick.C {
		if time.Now().After(end) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func newKey(t *testing.T) crypto.PrivKey {
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	check(t, err)
	return key
}

// newHost leaves all else to libp2p's defaults, its resource and connection
// managers included. The options must say where it listens.
func newHost(t *testing.T, options ...libp2p.Option) host.Host {
	t.Helper()
	h := must(libp2p.New(options...))(t)
	t.Cleanup(func() { _ = h.Close() })
	return h
}

// member is a node and its host.
type member struct {
	*smartpubsub.Node
	host host.Host
}

func start(t *testing.T, h host.Host, options ...smartpubsub.Option) member {
	t.Helper()
	n := must(smartpubsub.New(h, options...))(t)
	t.Cleanup(func() { _ = n.Close() })
	return member{n, h}
}

func join(t *testing.T, h host.Host, via member, options ...smartpubsub.Option) member {
	t.Helper()
	m := start(t, h, append(options, smartpubsub.WithBootstrap(via.AddrInfo()))...)
	check(t, m.Join(testContext(t)))
	return m
}

func cluster(t *testing.T, size int, newHost func() host.Host, options ...smartpubsub.Option) []member {
	t.Helper()
	members := []member{start(t, newHost(), options...)}
	for len(members) < size {
		members = append(members, join(t, newHost(), members[0], options...))
	}
	return members
}

// hostsOver makes hosts on loopback.
func hostsOver(t *testing.T, tr transport, options ...libp2p.Option) func() host.Host {
	return func() host.Host { return newHost(t, append(options, tr.at(loopback))...) }
}

func (m member) subscribe(t *testing.T, options ...smartpubsub.SubscribeOption) *smartpubsub.Subscription {
	t.Helper()
	return must(m.Subscribe(testContext(t), surf, options...))(t)
}

// publish sends the events numbered from up to but not including to, padded to a
// size, and waits for their receipts.
func (m member) publish(t *testing.T, from, to, size int) {
	t.Helper()
	ctx := testContext(t)
	var pending []*smartpubsub.Pending
	for i := from; i < to; i++ {
		text := strconv.Itoa(i)
		pending = append(pending, must(m.PublishAsync(ctx, surf, []byte(text+strings.Repeat(" ", max(0, size-len(text))))))(t))
	}
	for _, p := range pending {
		must(p.Wait(ctx))(t)
	}
}

// expect reads exactly those events, in order.
func expect(t *testing.T, sub *smartpubsub.Subscription, from, to int) {
	t.Helper()
	ctx := testContext(t)
	for i := from; i < to; i++ {
		e, err := sub.Next(ctx)
		if err != nil {
			t.Fatalf("waiting for event %d: %v", i, err)
		}
		if got := strings.TrimSpace(string(e.Payload)); got != strconv.Itoa(i) {
			t.Fatalf("got event %s, want %d", got, i)
		}
	}
}

func isRendezvous(s smartpubsub.Status) bool {
	return slices.ContainsFunc(s.Trees, func(tree smartpubsub.TreeStatus) bool { return slices.Contains(tree.Roles, "rendezvous") })
}

func (m member) status(t *testing.T) smartpubsub.Status {
	t.Helper()
	return must(m.Status(testContext(t)))(t)
}
