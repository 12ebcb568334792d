package smartpubsub

import (
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/smartpubsub/smartpubsub/internal/p2p"
)

// HostLimits bounds the peers that connect to a host. A zero field takes its default.
type HostLimits struct {
	// Memory is how many bytes the node has, from which the default of Clients
	// follows. The default is the least of the machine's memory, its container's
	// limit and GOMEMLIMIT.
	Memory int64
	// Clients bounds the clients that are connected at once. Subscribers may take
	// three quarters of that, and the rest stays free for those that publish or
	// catch up. The default is one for each 512 KiB of Memory, and at most half the
	// limit on open files.
	Clients int
	// ClientsPerAddress bounds those from one IPv4 address or IPv6 /64, other than
	// loopback. The default is half of Clients.
	ClientsPerAddress int
	// Servers is how many connections there may be beyond Clients, so that a node
	// that is full of clients has room for other nodes. The default is 512.
	Servers int
}

// NewHost starts the libp2p host that the command uses. It dials TCP, QUIC and
// circuit relays, listens only where the options say, and has the default
// HostLimits. An option that chooses transports, a multiplexer or a manager replaces
// that part. Close the host after its node.
//
// A host from libp2p.New works too, but takes only 8 connections from one address,
// and about 80 in all on a small machine.
func NewHost(options ...libp2p.Option) (host.Host, error) {
	return NewHostWithLimits(HostLimits{}, options...)
}

// NewHostWithLimits is NewHost with other limits.
func NewHostWithLimits(limits HostLimits, options ...libp2p.Option) (host.Host, error) {
	return p2p.NewHost(p2p.HostLimits(limits), options...)
}
