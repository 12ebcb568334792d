package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// dialBackTries failures in a row make a client. A single one may be a lost
// packet or a pause.
const dialBackTries = 2

var errNoDialBack = errors.New("it can't dial back now, being busy or at a limit on connections")

// reachability finds out whether other peers can dial this node, and settles its
// mode accordingly. A server that can't be dialled would stall each key that it
// is closest to: its neighbours reach it over its own connections, so they go on
// sending everyone else there. It is safe on any goroutine.
type reachability struct {
	host      host.Host
	protocols protocolIDs
	ctx       context.Context
	timeouts  *timeouts
	counters  *counters
	log       *slog.Logger
	mode      *mode
	book      *addressBook
	table     *routingTable
	dialer    *dialer
	checker   *connChecker
	inbox     *inbox
	met       chan<- struct{} // see joiner
	group     *goroutineGroup
}

// probe settles the mode by asking the peer to dial this node. It does nothing
// if the mode is settled.
func (r *reachability) probe(p peer.ID) error {
	for try := 1; !r.mode.isSettled(); try++ {
		v, seen, err := r.requestDial(p)
		switch {
		case err != nil:
			return err
		case v == reached || v == cannotDial:
			r.mode.settle(false)
		case v == noAddress:
			r.becomeClient(p, seen, "none of its addresses is where the peer sees it, as behind NAT or a relay")
		case v != notReached:
			return errNoDialBack
		case try >= dialBackTries:
			r.becomeClient(p, seen, "the peer's dials failed, as behind a firewall")
		}
		if err := r.ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

func (r *reachability) becomeClient(by peer.ID, seen multiaddr.Multiaddr, cause string) {
	if r.mode.settle(true) {
		r.log.Warn("this node can't be dialled, so it runs as a client; to make it a server, open its port and announce its outside address",
			"cause", cause, "peer", by, "seen_at", seen, "addresses", r.host.Addrs())
		r.group.start(func() { r.retest(by, isPublic(seen)) })
	}
}

// retest makes the node a server once it can be dialled after all. It asks the same
// peer for as long as that is there: another may sit behind the same NAT as this
// node, and reach it where nobody else can. If that peer saw the node at a public
// address, so must the one that reaches it.
func (r *reachability) retest(p peer.ID, public bool) {
	for wait := r.timeouts.firstRetest; pause(r.ctx, wait); wait = min(2*wait, retestEvery) {
		if servers := r.table.ListPeers(); len(servers) > 0 && !slices.Contains(servers, p) {
			p = servers[rand.IntN(len(servers))]
		}
		if len(r.host.Addrs()) == 0 {
			continue
		}
		if v, seen, err := r.requestDial(p); err == nil && v == reached && (!public || isPublic(seen)) {
			r.inbox.post(func() {
				r.mode.promote()
				r.log.Info("this node can be dialled now, so it runs as a server", "peer", p)
				notify(r.met)
			})
			return
		}
	}
}

func isPublic(address multiaddr.Multiaddr) bool {
	return len(address) > 0 && manet.IsPublicAddr(address)
}

// requestDial returns the peer's result, and the address at which it sees this node.
func (r *reachability) requestDial(p peer.ID) (dialResult, multiaddr.Multiaddr, error) {
	if err := r.dialer.dial(r.ctx, p); err != nil {
		return 0, nil, err
	}
	ctx, cancel := context.WithTimeout(r.ctx, r.timeouts.dialBackRequestTimeout())
	defer cancel()
	answer, err := exchange(ctx, r.host, r.counters, p, r.protocols.dialBack, r.book.ownContact(r.host.Network().ConnsToPeer(p)))
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		r.checker.check(p)
		return 0, nil, ctx.Err()
	}
	if err == nil && len(answer) == 0 {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return 0, nil, fmt.Errorf("asking to be dialled: %w", err)
	}
	seen, _ := multiaddr.NewMultiaddrBytes(answer[1:]) // It is only for the log.
	return dialResult(answer[0]), seen, nil
}

// settleIfDialled makes the node a server if another node has dialled it
// directly. It is for a node whose bootstrap peers are all gone, as after the
// restart of a network's first node.
func (r *reachability) settleIfDialled() {
	if slices.ContainsFunc(r.host.Network().Conns(), r.dialledByNode) && r.mode.settle(false) {
		for _, p := range r.host.Network().Peers() {
			r.table.admitIfServer(p)
		}
	}
}

func (r *reachability) dialledByNode(conn network.Conn) bool {
	return r.book.speaks(conn.RemotePeer(), r.protocols.messages) && conn.Stat().Direction == network.DirInbound && !relayed(conn.RemoteMultiaddr())
}
