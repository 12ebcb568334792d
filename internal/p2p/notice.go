package p2p

import (
	"context"
	"io"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// noticeSender tells this node's clients of other servers, so that they have
// somewhere to go when this one is full or gone. It is safe on any goroutine.
type noticeSender struct {
	host      host.Host
	protocols protocolIDs
	ctx       context.Context
	timeouts  *timeouts
	counters  *counters
	book      *addressBook
	table     *routingTable
	jobs      *jobQueue
	// wake has run look for news at once.
	wake chan struct{}

	mu sync.Mutex
	// told says of each client whether it has been sent the present servers.
	told map[peer.ID]bool
}

func (n *noticeSender) greet(client peer.ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.told[client] = false
	notify(n.wake)
}

func (n *noticeSender) forget(client peer.ID) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.told, client)
}

// run sends each client the servers when it comes, and whenever there is a new one.
func (n *noticeSender) run() {
	var last []peer.ID
	for {
		select {
		case <-n.wake:
		case <-n.ctx.Done():
			return
		}
		servers := n.servers()
		news := slices.ContainsFunc(servers, func(p peer.ID) bool { return !slices.Contains(last, p) })
		if last = servers; len(servers) > 0 {
			n.tell(n.describe(servers), news)
		}
		pause(n.ctx, noticeEvery)
	}
}

func (n *noticeSender) tell(notice *wire.Redirect, everyone bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for client, told := range n.told {
		if told && !everyone {
			continue
		}
		if n.told[client] = n.jobs.add(func() { n.deliver(client, notice) }); !n.told[client] {
			notify(n.wake)
		}
	}
}

// deliver has a notice sent again if it fails, unless the client is gone or has no notices.
func (n *noticeSender) deliver(client peer.ID, notice *wire.Redirect) {
	if n.send(client, notice) == nil || !pause(n.ctx, noticeEvery) || !n.book.connected(client) || !n.book.speaks(client, n.protocols.notice) {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if _, counted := n.told[client]; counted {
		n.told[client] = false
		notify(n.wake)
	}
}

// servers returns the node's closest neighbours, which it has the best news of.
func (n *noticeSender) servers() []peer.ID {
	return n.table.closest(contract.Key(n.host.ID()), closeNeighbours)
}

func (n *noticeSender) describe(servers []peer.ID) *wire.Redirect {
	notice := new(wire.Redirect)
	for _, p := range servers {
		notice.Peers = append(notice.Peers, n.book.contact(p))
	}
	return notice
}

// refuse tells a client why it is turned away, and closes its connection.
func (n *noticeSender) refuse(conn network.Conn, cause error) {
	notice := n.describe(n.servers())
	notice.Refusal = cause.Error()
	_ = n.send(conn.RemotePeer(), notice) // The code with which the connection closes tells of a limit too.
	_ = conn.CloseWithError(network.ConnResourceLimitExceeded)
}

// send returns once the client has taken the notice.
func (n *noticeSender) send(client peer.ID, notice *wire.Redirect) error {
	ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.roundTripTimeout())
	defer cancel()
	_, err := exchange(ctx, n.host, n.counters, client, n.protocols.notice, notice)
	return err
}

// noticeReceiver takes the notices of the servers that this node has dialled. It
// is safe on any goroutine.
type noticeReceiver struct {
	ctx      context.Context
	timeouts *timeouts
	counters *counters
	log      *slog.Logger
	mode     *mode
	book     *addressBook
	table    *routingTable
	dialer   *dialer
	joined   <-chan struct{}
	met      chan<- struct{} // see joiner

	mu     sync.Mutex
	logged time.Time
}

func (n *noticeReceiver) serve(s network.Stream) {
	ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.roundTripTimeout())
	defer cancel()
	defer resetWhenDone(ctx, s)()
	var notice wire.Redirect
	raw, err := io.ReadAll(io.LimitReader(countedStream{s, n.counters}, closeNeighbours*maxContactBytes))
	if err != nil || s.Conn().Stat().Direction != network.DirOutbound || proto.Unmarshal(raw, &notice) != nil {
		_ = s.Reset()
		return
	}
	if notice.Refusal != "" {
		n.noteRefusal(s.Conn().RemotePeer(), notice.Refusal)
	}
	if n.mode.isClient() && n.mode.ready() {
		for _, c := range notice.Peers[:min(len(notice.Peers), closeNeighbours)] {
			if p, ok := n.book.learnServer(c); ok {
				n.table.admit(p)
			}
		}
		if notice.Refusal != "" && !isClosed(n.joined) {
			notify(n.met)
		}
	}
	_ = s.Close()
}

// noteRefusal logs an error, since the node's calls may have to wait for that very
// server. Until the node has joined, the error of joining tells of it.
func (n *noticeReceiver) noteRefusal(by peer.ID, reason string) {
	err := n.dialer.holdOff(by, reason)
	n.mu.Lock()
	defer n.mu.Unlock()
	if isClosed(n.joined) && time.Since(n.logged) >= time.Minute {
		n.logged = time.Now()
		n.log.Error("a node is full; trying others, and it again", "peer", by, "error", err)
	}
}
