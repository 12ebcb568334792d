package peering

import (
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/pnet"

	"github.com/smartpubsub/smartpubsub"
)

// NewHost starts a host with the default limits, in the private network of psk
// unless that is nil. It listens only where the options say.
func NewHost(psk pnet.PSK, more ...libp2p.Option) (host.Host, error) {
	return smartpubsub.NewHost(append(more, libp2p.PrivateNetwork(psk))...)
}
