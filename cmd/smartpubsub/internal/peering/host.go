package peering

import (
	"fmt"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/pnet"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
)

// NewHost starts a host that dials TCP, QUIC and relays, with libp2p's default
// resource and connection managers. It listens only where the options say.
func NewHost(psk pnet.PSK, more ...libp2p.Option) (host.Host, error) {
	options := []libp2p.Option{
		libp2p.NoListenAddrs,
		libp2p.EnableRelay(),
		// With the default, a second node would share a port in silence.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.DisableMetrics(),
	}
	if psk != nil {
		options = append(options, libp2p.PrivateNetwork(psk)) // which QUIC can't carry
	} else {
		options = append(options, libp2p.Transport(quic.NewTransport))
	}
	h, err := libp2p.New(append(options, more...)...)
	if err != nil {
		return nil, fmt.Errorf("starting libp2p: %w", err)
	}
	return h, nil
}
