package p2p

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"
)

// role is whether the node is a server or a client. A server that can't be
// dialled would stall each key that it is closest to: its neighbours reach it,
// so they go on sending everyone else there. So a node that joins others is
// neither until one of them has tried. Until then it serves no DHT, its table
// is empty, and messages either way wait. It is settled once, for the Env's life.
type role struct {
	client  atomic.Bool
	settled chan struct{}

	mu       sync.Mutex // orders settling and leaving
	serveDHT network.StreamHandler
}

// Client reports whether the node was made a client, or has found that it can't
// be dialled. It does not change after the first message, nor after Joined.
func (e *Env) Client() bool { return e.role.client.Load() }

// openRole settles what takes no other peer to know.
func (e *Env) openRole() {
	if e.config.Client {
		e.settle(true)
		return
	}
	e.host.SetStreamHandler(dialBackProtocol(e.config.Network), e.serve(e.dialBack))
	if e.config.Dialable || len(e.config.Bootstrap) == 0 {
		e.settle(false)
	}
}

// settle reports whether this call was the one to decide.
func (e *Env) settle(client bool) bool {
	r := &e.role
	r.mu.Lock()
	defer r.mu.Unlock()
	if isClosed(r.settled) || e.ctx.Err() != nil {
		return false
	}
	if r.client.Store(client); client {
		e.host.RemoveStreamHandler(dialBackProtocol(e.config.Network))
	} else {
		e.host.SetStreamHandler(dhtProtocol(e.config.Network), r.serveDHT)
	}
	close(r.settled)
	return true
}

// settleIfDialled lets a node whose bootstrap peers are all gone serve those
// that come to it, as after the restart of a network's first node.
func (e *Env) settleIfDialled() {
	if isClosed(e.role.settled) || e.JoinError() == nil {
		return
	}
	if slices.ContainsFunc(e.host.Network().Conns(), e.dialledByNode) && e.settle(false) {
		for _, p := range e.host.Network().Peers() {
			e.admitIfServer(p)
		}
	}
}

func (e *Env) dialledByNode(conn network.Conn) bool {
	ours, _ := e.host.Peerstore().FirstSupportedProtocol(conn.RemotePeer(), e.protocol)
	return ours != "" && conn.Stat().Direction == network.DirInbound && !relayed(conn.RemoteMultiaddr())
}

// ready reports whether the node takes part in the network yet.
func (e *Env) ready() bool { return isClosed(e.started) && isClosed(e.role.settled) }

func (e *Env) awaitReady(ctx context.Context) error {
	for _, step := range []chan struct{}{e.started, e.role.settled} {
		select {
		case <-step:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
