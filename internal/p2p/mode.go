package p2p

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
)

// mode is whether the node is a server or a client, and registers the stream
// handlers that go with each. It is settled once, for the Env's life. Until then
// the node serves no DHT, its table is empty, and messages either way wait.
type mode struct {
	host      host.Host
	protocols protocolIDs
	ctx       context.Context // once it ends, no handler is registered
	started   <-chan struct{} // closed by Start
	// serveDHT is the library's handler. It is set when the DHT opens, before open.
	serveDHT network.StreamHandler

	client  atomic.Bool // final once settled is closed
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

// removeHandlers takes all of the node's handlers off the host. The context must
// have ended.
func (m *mode) removeHandlers() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.host.RemoveStreamHandler(m.protocols.dialBack)
	m.host.RemoveStreamHandler(m.protocols.dht)
	m.host.RemoveStreamHandler(m.protocols.messages)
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
