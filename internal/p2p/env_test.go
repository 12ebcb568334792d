package p2p

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"
	"go.uber.org/goleak"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

func TestBadSettingsAreRefused(t *testing.T) {
	h := newHost(t)
	start(t, h, Config{Network: "taken"})
	for _, config := range []Config{
		{Network: "taken"}, {Network: "a/b"}, {Network: ".."}, {Network: "a\n"}, {Network: strings.Repeat("n", 65)},
		{Bucket: -1}, {BlockRetention: -1}, {MaxBlockBytes: -1}, {Bootstrap: []peer.AddrInfo{{}}},
	} {
		if e, err := New(h, config); err == nil {
			_ = e.Close()
			t.Errorf("accepted %+v", config)
		}
	}
}

func TestCloseLeavesNothingOnTheHost(t *testing.T) {
	ha, hb := newHost(t), newHost(t)
	if err := ha.Connect(t.Context(), via(hb).Bootstrap[0]); err != nil {
		t.Fatal(err)
	}
	before := goleak.IgnoreCurrent()
	a := start(t, ha, Config{Datastore: newTestDisk()})
	b := start(t, hb, via(ha)).joined()
	a.deliver(b, 1)
	b.deliver(a, 1)
	b.mustPut([]byte("block"))
	a.on(func() { a.Protect(b.Self(), true) })
	unstarted := must(New(ha, Config{Network: "unstarted"}))
	for _, e := range []*Env{a.Env, b.Env, unstarted, a.Env} {
		if err := e.Close(); err != nil {
			t.Error(err)
		}
	}
	if slices.ContainsFunc(ha.Mux().Protocols(), func(id protocol.ID) bool { return strings.Contains(string(id), "smartpubsub") }) {
		t.Errorf("handlers are left: %v", ha.Mux().Protocols())
	}
	if ha.ConnManager().IsProtected(hb.ID(), "") || !a.book.connected(hb.ID()) {
		t.Error("want the connection open and unprotected")
	}
	// A host starts this goroutine of its own a moment after it is made.
	goleak.VerifyNone(t, before, goleak.IgnoreAnyFunction("github.com/libp2p/go-libp2p/p2p/protocol/identify.(*idService).loop.func1"))
}

func TestTimersFireInOrderUnlessCancelled(t *testing.T) {
	n := start(t, newHost(t), Config{})
	fired := make(chan int, 5)
	n.on(func() {
		n.After(time.Hour, func() { fired <- -1 })
		var cancel func()
		n.After(-time.Second, func() { fired <- 0; cancel() })
		cancel = n.After(0, func() { fired <- -1 })
		n.After(0, func() { fired <- 1 })
		n.After(5*time.Millisecond, func() { fired <- 2; n.After(0, func() { fired <- 3 }) })
	})
	for want := range 4 {
		if got := await(t, "a timer", fired); got != want {
			t.Fatalf("timer %d fired in place of %d", got, want)
		}
	}
}

func TestSignaturesVerifyForEachTypeOfKey(t *testing.T) {
	for _, kind := range []int{crypto.Ed25519, crypto.Secp256k1, crypto.ECDSA} {
		key, public, err := crypto.GenerateKeyPair(kind, 0)
		if err != nil {
			t.Fatal(err)
		}
		n := start(t, newHost(t, libp2p.Identity(key)), Config{})
		if !must(public.Verify([]byte("data"), must(n.Sign([]byte("data"))))) || !n.PublicKey().Equals(public) {
			t.Errorf("key type %d does not verify", kind)
		}
	}
}

func TestLearnChecksAndBoundsContacts(t *testing.T) {
	a, b := start(t, newHost(t), Config{}), start(t, newHost(t), Config{})
	id := []byte(b.Self())
	for _, c := range []*wire.Contact{nil, {Id: []byte("x")}, {Id: id, Addrs: [][]byte{{0xff}, {}}}} {
		if _, ok := a.Learn(c); ok {
			t.Errorf("accepted %v", c)
		}
	}
	for i := range 20 {
		c := &wire.Contact{Id: id}
		for j := range 100 {
			c.Addrs = append(c.Addrs, multiaddr.StringCast(fmt.Sprintf("/unix/%d-%d", i, j)).Bytes())
		}
		a.Learn(c)
	}
	if known, told := len(a.host.Peerstore().Addrs(b.Self())), len(a.Contact(b.Self()).Addrs); known > maxKnownAddrs || told != maxContactAddrs {
		t.Errorf("keeps %d addresses, and passes on %d", known, told)
	}
	if got, ok := a.Learn(b.Contact(b.Self())); !ok || got != b.Self() {
		t.Fatal("refused a good contact")
	}
	a.deliver(b, 1)
}
