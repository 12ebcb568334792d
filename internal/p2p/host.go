package p2p

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/connmgr"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// hostTimeout replaces libp2p's timeouts of 5 to 15 seconds for dials and writes,
// which a slow link or an overloaded machine exceeds. A node has its own, which
// allow for those.
const hostTimeout = time.Minute

// NewHost starts a libp2p host that suits a node. The options go first, and
// whatever they leave open is filled in here.
func NewHost(limits HostLimits, options ...libp2p.Option) (host.Host, error) {
	limits, err := limits.Complete()
	if err != nil {
		return nil, err
	}
	var managers []io.Closer
	withManagers := func(c *libp2p.Config) error {
		if c.ResourceManager == nil {
			manager, err := newResourceManager(limits)
			if err != nil {
				return err
			}
			c.ResourceManager, managers = manager, append(managers, manager)
		}
		if c.ConnManager == nil {
			manager, err := newConnManager(limits)
			if err != nil {
				return err
			}
			c.ConnManager, managers = manager, append(managers, manager)
		}
		return nil
	}
	h, err := libp2p.New(libp2p.ChainOptions(options...), withDialTimeouts, withTransports, withoutBlackHoleDetectors, withManagers)
	if err != nil {
		for _, manager := range managers {
			_ = manager.Close()
		}
		return nil, fmt.Errorf("starting libp2p: %w", err)
	}
	return h, nil
}

// newConnManager closes the connections that nothing protects, before the node is full.
func newConnManager(limits HostLimits) (*connmgr.BasicConnMgr, error) {
	// The high mark counts all connections, and the low mark only the unprotected.
	low := max(limits.Clients/16, minConnections)
	return connmgr.NewConnManager(low, max((limits.subscribers()+limits.Clients)/2, low+32))
}

func withDialTimeouts(c *libp2p.Config) error {
	c.DialTimeout = cmp.Or(c.DialTimeout, hostTimeout)
	c.SwarmOpts = append([]swarm.Option{swarm.WithDialTimeoutLocal(c.DialTimeout)}, c.SwarmOpts...)
	return nil
}

func withTransports(c *libp2p.Config) error {
	var options []libp2p.Option
	if c.Transports == nil {
		// With port reuse, a second node would share a port in silence.
		options = append(options, libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport(), tcp.WithConnectionTimeout(hostTimeout)))
		if c.PSK == nil { // QUIC can't carry a pre-shared key.
			options = append(options, libp2p.Transport(quic.NewTransport))
		}
	}
	if c.Muxers == nil {
		muxer := *yamux.DefaultTransport
		muxer.ConnectionWriteTimeout = hostTimeout
		options = append(options, libp2p.Muxer(yamux.ID, &muxer))
	}
	if c.PrometheusRegisterer == nil {
		options = append(options, libp2p.DisableMetrics())
	}
	return c.Apply(options...)
}

// withoutBlackHoleDetectors turns off the swarm's guess that UDP or IPv6 is
// blocked. A node redials a dead peer for hours, which looks just the same.
func withoutBlackHoleDetectors(c *libp2p.Config) error {
	c.CustomUDPBlackHoleSuccessCounter, c.CustomIPv6BlackHoleSuccessCounter = true, true
	return nil
}
