package nettest

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

func subscribeAll(t *testing.T, members []member) (subs []*smartpubsub.Subscription) {
	for _, m := range members {
		subs = append(subs, m.subscribe(t))
	}
	return subs
}

func expectAll(t *testing.T, subs []*smartpubsub.Subscription, from, to int) {
	t.Helper()
	for _, sub := range subs {
		expect(t, sub, from, to)
	}
}

func TestEventsCrossEachTransportUnderTheDefaultManagers(t *testing.T) {
	t.Parallel()
	for name, tr := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			members := cluster(t, 5, hostsOver(t, tr))
			subs := subscribeAll(t, members)
			members[1].publish(t, 0, 200, 256)
			members[1].publish(t, 200, 202, smartpubsub.MaxPayload)
			expectAll(t, subs, 0, 202)
			for _, m := range members {
				if s := m.status(t); s.KnownPeers != len(members)-1 {
					t.Errorf("a node knows %d peers", s.KnownPeers)
				}
			}
		})
	}
}

func TestEventsSurviveAConnectionManagerThatTrimsHard(t *testing.T) {
	t.Parallel()
	var closed atomic.Int32
	members := cluster(t, 10, func() host.Host {
		h := newHost(t, overTCP.at(loopback), libp2p.ConnectionManager(must(connmgr.NewConnManager(1, 2,
			connmgr.WithGracePeriod(0), connmgr.WithSilencePeriod(200*time.Millisecond)))(t)))
		h.Network().Notify(&network.NotifyBundle{DisconnectedF: func(_ network.Network, c network.Conn) {
			if c.Stat().Direction == network.DirOutbound { // Dialling back closes inbound ones.
				closed.Add(1)
			}
		}})
		return h
	}, smartpubsub.WithBucketSize(3))
	subs := subscribeAll(t, members[:6])
	for i, m := range members {
		for _, trimmed := range members {
			trimmed.host.ConnManager().TrimOpenConns(t.Context())
		}
		m.publish(t, 10*i, 10*i+10, 256)
		expectAll(t, subs, 10*i, 10*i+10)
	}
	if closed.Load() == 0 {
		t.Error("no connection was trimmed")
	}
}

// joinError waits until the node has a cause to give for not joining.
func joinError(t *testing.T, m member) (text string) {
	t.Helper()
	over, cancel := context.WithCancel(t.Context())
	cancel()
	eventually(t, "joining fails", func() bool {
		text = m.Join(over).Error()
		return strings.Contains(text, "bootstrap peer")
	})
	if s := m.status(t); s.Joined || s.KnownPeers > 0 {
		t.Errorf("the node has joined: %+v", s)
	}
	return text
}

func TestAPreSharedKeyAdmitsOnlyThoseThatHaveIt(t *testing.T) {
	t.Parallel()
	key := func(b byte) libp2p.Option { return libp2p.PrivateNetwork(bytes.Repeat([]byte{b}, 32)) }
	members := cluster(t, 3, hostsOver(t, overTCP, key(1)))
	subs := subscribeAll(t, members)
	for _, option := range []libp2p.Option{key(2), nil} {
		stranger := start(t, hostsOver(t, overTCP, option)(), smartpubsub.WithBootstrap(members[0].AddrInfo()))
		if text := joinError(t, stranger); !strings.Contains(text, "pre-shared key") {
			t.Errorf("the error does not suggest the key: %s", text)
		}
	}
	members[2].publish(t, 0, 10, 0)
	expectAll(t, subs, 0, 10)
	if known := members[0].status(t).KnownPeers; known != 2 {
		t.Errorf("the first node knows %d peers", known)
	}
}

func TestNetworksWithDifferentNamesNeverMix(t *testing.T) {
	t.Parallel()
	red := cluster(t, 3, hostsOver(t, overTCP), smartpubsub.WithNetwork("red"))
	// Blue runs on two of red's hosts, so the networks even share connections.
	blue := []member{start(t, red[0].host, smartpubsub.WithNetwork("blue"))}
	blue = append(blue, join(t, red[1].host, blue[0], smartpubsub.WithNetwork("blue")))
	redSubs, blueSubs := subscribeAll(t, red), subscribeAll(t, blue)
	for i := range 5 {
		red[1].publish(t, i, i+1, 0)
		blue[1].publish(t, 100+i, 101+i, 0)
	}
	expectAll(t, redSubs, 0, 5)
	expectAll(t, blueSubs, 100, 105)
	if known := blue[0].status(t).KnownPeers; known != 1 {
		t.Errorf("a blue node knows %d peers", known)
	}
	for _, options := range [][]smartpubsub.Option{nil, {smartpubsub.WithClientMode()}} {
		green := start(t, hostsOver(t, overTCP)(), append(options, smartpubsub.WithNetwork("green"), smartpubsub.WithBootstrap(red[0].AddrInfo()))...)
		if text := joinError(t, green); !strings.Contains(text, `is not a node of network "green"`) {
			t.Errorf("got: %s", text)
		}
	}
}

func TestNoNameLeadsIntoAnUntrackedNetwork(t *testing.T) {
	t.Parallel()
	untracked := cluster(t, 1, hostsOver(t, overTCP), smartpubsub.WithNetwork(strings.Repeat("x", 64)), smartpubsub.WithTracking(false))[0]
	if name := untracked.status(t).Network; p2p.CheckNetwork(name[60:]) == nil {
		t.Errorf("a tracked network could be named like %q", name)
	}
}

func TestAPeerCarriesOnFromANewAddress(t *testing.T) {
	t.Parallel()
	for name, tr := range transports {
		for role, rendezvous := range map[string]bool{"subscriber": false, "rendezvous": true} {
			t.Run(name+"/"+role, func(t *testing.T) {
				t.Parallel()
				testMove(t, tr, rendezvous)
			})
		}
	}
}

func testMove(t *testing.T, tr transport, rendezvous bool) {
	members := cluster(t, 4, hostsOver(t, tr))
	subs := subscribeAll(t, members)
	i := slices.IndexFunc(members, func(m member) bool { return isRendezvous(m.status(t)) == rendezvous })
	mover, sub := members[i], subs[i]
	members, subs = slices.Delete(members, i, i+1), slices.Delete(subs, i, i+1)
	members[0].publish(t, 0, 10, 0)
	expect(t, sub, 0, 10)

	key := mover.host.Peerstore().PrivKey(mover.ID())
	_ = mover.host.Close() // The host closes first, so that the node can't hand anything over.
	members[0].publish(t, 10, 20, 0)
	moved := join(t, hostsOver(t, tr, libp2p.Identity(key))(), members[1])
	resumed := moved.subscribe(t, smartpubsub.After(sub.Cursor()))
	eventually(t, "it has its role again", func() bool { return isRendezvous(moved.status(t)) == rendezvous })
	members[0].publish(t, 20, 30, 0)
	expect(t, resumed, 10, 30)
	expectAll(t, subs, 0, 30)
}

// logBuffer is a log that can be read while it is written.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (j *logBuffer) Write(b []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(b)
}

func (j *logBuffer) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *logBuffer) endsWith(text string) bool { return strings.HasSuffix(j.String(), text) }

func (j *logBuffer) option() smartpubsub.Option {
	return smartpubsub.WithLogger(slog.New(slog.NewTextHandler(j, nil)))
}

// clientWarning is part of the warning of a node that becomes a client.
const clientWarning = "can't be dialled, so it runs as a client"

// The node has the key that would make it the rendezvous.
func TestANodeThatCannotBeDialledStallsNoAttribute(t *testing.T) {
	t.Parallel()
	members := cluster(t, 3, hostsOver(t, overTCP))
	var log logBuffer
	hidden := join(t, newHost(t, libp2p.NoListenAddrs, libp2p.Identity(closestKey(t, members))), members[0], log.option())
	sub := hidden.subscribe(t)
	// A newcomer has no connection to it, and can make none.
	join(t, hostsOver(t, overTCP)(), members[0], smartpubsub.WithClientMode()).publish(t, 0, 10, 0)
	expect(t, sub, 0, 10)
	eventually(t, "it warns", func() bool { return strings.Contains(log.String(), clientWarning) })
}

// closestKey returns a key whose peer is closer to the attribute than any member.
func closestKey(t *testing.T, members []member) crypto.PrivKey {
	point := must(event.AttributeKey("surf"))(t).Point()
	for {
		key := newKey(t)
		id := must(peer.IDFromPrivateKey(key))(t)
		if !slices.ContainsFunc(members, func(m member) bool { return point.Closer(m.ID(), id) }) {
			return key
		}
	}
}
