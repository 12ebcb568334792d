package p2p

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
)

// mode is whether the node is a server or a client, and registers the stream
// handlers that go with each. Until it is settled the node serves no DHT, its table
// is empty, and messages either way wait. After that a client may become a server,
// but never the reverse.
type mode struct {
	host      host.Host
	protocols protocolIDs
	ctx       context.Context // once it ends, no handler is registered
	started   <-chan struct{} // closed by Start
	// serveDHT is the library's handler. It is set when the DHT opens, before open.
	serveDHT      network.StreamHandler
	serveDialBack network.StreamHandler

	client  atomic.Bool
	settled chan struct{}

	// mu keeps settle from registering a handler after removeHandlers.
	mu sync.Mutex
}

func (m *mode) isClient() bool { return m.client.Load() }

func (m *mode) isSettled() bool { return isClosed(m.settled) }

// open settles the mode if the settings decide it. A node that may be a server
// answers requests to dial back even before, so two can join through each other.
func (m *mode) open(config Config, serveDialBack network.StreamHandler) {
	if config.Client {
		m.settle(true)
		return
	}
	m.serveDialBack = serveDialBack
	m.host.SetStreamHandler(m.protocols.dialBack, serveDialBack)
	if config.Dialable || len(config.Bootstrap) == 0 {
		m.settle(false)
	}
}

// settle makes the node a client or a server, and reports whether this call was
// the one to decide.
func (m *mode) settle(client bool) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.isSettled() || m.ctx.Err() != nil {
		return false
	}
	if m.client.Store(client); client {
		m.host.RemoveStreamHandler(m.protocols.dialBack)
	} else {
		m.host.SetStreamHandler(m.protocols.dht, m.serveDHT)
	}
	close(m.settled)
	return true
}

// promote makes a server of a client that has turned out to be reachable. It is
// called on the loop, so that the protocols see the change between two of their steps.
func (m *mode) promote() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx.Err() == nil {
		m.host.SetStreamHandler(m.protocols.dialBack, m.serveDialBack)
		m.host.SetStreamHandler(m.protocols.dht, m.serveDHT)
		m.client.Store(false)
	}
}

// removeHandlers takes all of the node's handlers off the host. The context must
// have ended.
func (m *mode) removeHandlers() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.host.RemoveStreamHandler(m.protocols.dialBack)
	m.host.RemoveStreamHandler(m.protocols.dht)
	m.host.RemoveStreamHandler(m.protocols.messages)
	m.host.RemoveStreamHandler(m.protocols.notice)
}

// ready reports whether the node takes part in the network yet.
func (m *mode) ready() bool { return isClosed(m.started) && m.isSettled() }

func (m *mode) awaitReady(ctx context.Context) error {
	for _, step := range []<-chan struct{}{m.started, m.settled} {
		select {
		case <-step:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
