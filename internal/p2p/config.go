package p2p

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ipfs/go-datastore"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// Config is the settings of an Env. The zero value starts a network in memory.
type Config struct {
	// Network keeps apart nodes that must not mix. Empty means "default". A kind
	// of network may follow the name after a "+", which no name contains.
	Network string
	// Bootstrap lists the peers to join through. The node itself is ignored.
	Bootstrap []peer.AddrInfo
	// Client keeps the node out of other peers' routing tables.
	Client bool
	// Dialable says that others can dial the node. Without it, a joining node asks
	// a bootstrap peer to dial it back, and becomes a client if that fails.
	Dialable bool
	// Bucket is Kademlia's k. Zero means 20.
	Bucket int
	// Datastore is the disk, or nil for none. The Env never closes it.
	Datastore datastore.Batching
	// BlockRetention is how long a DHT block is kept. Zero means 24 hours.
	BlockRetention time.Duration
	// MaxBlockBytes bounds the DHT blocks kept here; past it the oldest are deleted.
	// Zero means 256 MiB.
	MaxBlockBytes int64
	// Logger may be nil.
	Logger *slog.Logger
}

// A name is one segment of protocol IDs and of datastore keys.
var networkName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// CheckNetwork reports why name can't name a network, or nil.
func CheckNetwork(name string) error {
	if !networkName.MatchString(name) {
		return fmt.Errorf("network name %q: use 1 to 64 letters, digits, '.', '_' or '-', starting with a letter or digit", name)
	}
	return nil
}

// complete checks the settings and fills in the defaults.
func (c Config) complete(self peer.ID) (Config, error) {
	c.Network = cmp.Or(c.Network, "default")
	c.Bucket = cmp.Or(c.Bucket, 20)
	c.BlockRetention = cmp.Or(c.BlockRetention, 24*time.Hour)
	c.MaxBlockBytes = cmp.Or(c.MaxBlockBytes, 256<<20)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	switch {
	case c.Client && c.Dialable:
		return c, errors.New("a node can't be both a client and a server: choose one")
	case c.Bucket < 0:
		return c, fmt.Errorf("bucket size %d: it must be positive", c.Bucket)
	case c.BlockRetention < 0:
		return c, fmt.Errorf("block retention %v: it must be positive", c.BlockRetention)
	case c.MaxBlockBytes < 0:
		return c, fmt.Errorf("block storage limit %d: it must be positive", c.MaxBlockBytes)
	}
	for i, p := range c.Bootstrap {
		if _, err := peer.IDFromBytes([]byte(p.ID)); err != nil {
			return c, fmt.Errorf("bootstrap peer %d, at %v, has no valid peer ID: %w", i+1, p.Addrs, err)
		}
	}
	c.Bootstrap = slices.DeleteFunc(slices.Clone(c.Bootstrap), func(p peer.AddrInfo) bool { return p.ID == self })
	name, _, _ := strings.Cut(c.Network, "+")
	return c, CheckNetwork(name)
}

func protocolPrefix(network string) protocol.ID {
	return protocol.ID(fmt.Sprintf("/smartpubsub/%s/%d", network, wire.Version))
}

// Protocol is the ID of the streams that carry a network's messages.
func Protocol(network string) protocol.ID { return protocolPrefix(network) + "/messages" }

// protocolIDs names the kinds of stream in one network.
type protocolIDs struct {
	messages, dht, dialBack, notice protocol.ID
}

func protocolsOf(network string) protocolIDs {
	prefix := protocolPrefix(network)
	return protocolIDs{messages: Protocol(network), dht: prefix + "/kad/1.0.0", dialBack: prefix + "/dialback", notice: prefix + "/notice"}
}

// diskPrefix carries the version of the stored layout, which is not the wire's.
func diskPrefix(network string) string { return "/smartpubsub/" + network + "/v1" }
