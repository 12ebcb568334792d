package realnet

import (
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
)

// uplink is a node's network interface, which lasts over all its restarts. It counts
// the bytes written, and knows how long they take and which peers are cut off. As
// a connection gater it makes the partitions that are not silent.
type uplink struct {
	node  int
	links *experiment.Links
	// numbers gives each peer's number in the experiment.
	numbers map[peer.ID]int
	// silent is set if faults drop packets, and unset if they reset connections.
	silent bool
	// dialTimeout leaves a handshake the time that its round trips take.
	dialTimeout time.Duration

	sent atomic.Int64
	// cut holds true for the peers on the other side of a partition.
	cut atomic.Pointer[map[peer.ID]bool]
	// ended is closed when the run is over, which drops all that is on its way.
	ended chan struct{}
}

func newUplink(x *experiment.Experiment, node int) *uplink {
	const (
		// These are libp2p's timeout for a local address, and the one-way trips of a dial.
		localDialTimeout, dialTrips = 5 * time.Second, 6
	)
	u := &uplink{
		node: node, links: x.Links, numbers: map[peer.ID]int{}, silent: x.Crash == experiment.Silent,
		dialTimeout: localDialTimeout, ended: make(chan struct{}),
	}
	for number, id := range x.IDs {
		u.numbers[id] = number
		u.dialTimeout = max(u.dialTimeout, localDialTimeout+dialTrips*(x.Links.Latency(node, number)+x.Jitter))
	}
	return u
}

// flight draws the time that a write takes to reach a peer. It is zero for a peer
// that has not yet said who it is.
func (u *uplink) flight(to peer.ID) time.Duration {
	if number, known := u.numbers[to]; known {
		return u.links.Flight(u.node, number)
	}
	return 0
}

// wait reports whether the time passed before the run ended.
func (u *uplink) wait(d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-u.ended:
		return false
	}
}

func (u *uplink) isCut(p peer.ID) bool {
	cut := u.cut.Load()
	return cut != nil && (*cut)[p]
}

// admits is false for a peer whose connections are refused.
func (u *uplink) admits(p peer.ID) bool {
	select {
	case <-u.ended:
		return false
	default:
		return u.silent || !u.isCut(p)
	}
}

func (u *uplink) InterceptPeerDial(p peer.ID) bool                        { return u.admits(p) }
func (u *uplink) InterceptAddrDial(p peer.ID, _ multiaddr.Multiaddr) bool { return u.admits(p) }
func (u *uplink) InterceptAccept(network.ConnMultiaddrs) bool             { return true }

func (u *uplink) InterceptSecured(_ network.Direction, p peer.ID, _ network.ConnMultiaddrs) bool {
	return u.admits(p)
}

func (u *uplink) InterceptUpgraded(conn network.Conn) (bool, control.DisconnectReason) {
	return u.admits(conn.RemotePeer()), 0
}
