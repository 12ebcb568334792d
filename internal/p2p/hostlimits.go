package p2p

import (
	"cmp"
	"fmt"
	"math"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/x/rate"
	"github.com/multiformats/go-multiaddr"
)

const (
	// memoryPerClient is several times what an idle client costs a node, which
	// leaves most of the memory to events.
	memoryPerClient = 512 << 10
	minMemory       = 64 << 20
	// MaxHostLimit keeps the figures that are derived from a limit from overflowing.
	MaxHostLimit = 1 << 20
	// defaultServers is far more than a routing table and a node's trees hold.
	defaultServers = 512
	// minConnections is how many connections are never trimmed, as by libp2p's default.
	minConnections = 160
	// reservedDials is how many connections a node can open when others have filled it.
	reservedDials = 64
	// A connection has a message stream each way, one for the DHT, and a few that
	// come and go. Yamux books streamWindow for each, whether it is used or not.
	streamsPerConn = 8
	streamWindow   = 256 << 10
	// ipv6Subnet is the length of the prefix that counts as one address.
	ipv6Subnet = 64
)

// HostLimits bounds the peers that connect to a host. The root package's type of
// the same name describes the fields.
type HostLimits struct {
	Memory            int64
	Clients           int
	ClientsPerAddress int
	Servers           int
}

// machine returns the memory of this process, and half its limit on open files.
var machine = sync.OnceValues(func() (memory int64, files int) {
	memory = debug.SetMemoryLimit(-1)
	for _, source := range []memlimit.Provider{memlimit.FromSystem, memlimit.FromCgroup} {
		if n, err := source(); err == nil && n > 0 && n < uint64(memory) {
			memory = int64(n)
		}
	}
	if memory == math.MaxInt64 {
		memory = 2 << 30 // The system does not say.
	}
	return max(memory, minMemory), int(rcmgr.DefaultLimits.AutoScale().ToPartialLimitConfig().System.FD)
})

// Complete checks the limits, and returns them with the defaults filled in.
func (l HostLimits) Complete() (HostLimits, error) {
	if l.Memory != 0 && l.Memory < minMemory {
		return l, fmt.Errorf("a memory of %d bytes: the least is %d MiB", l.Memory, minMemory>>20)
	}
	for _, n := range []int{l.Clients, l.ClientsPerAddress, l.Servers} {
		if n < 0 || n > MaxHostLimit {
			return l, fmt.Errorf("a limit of %d peers: it must be from 1 to %d, or 0 for the default", n, MaxHostLimit)
		}
	}
	memory, files := machine()
	if files <= 0 { // There is no limit.
		files = MaxHostLimit
	}
	l.Memory = cmp.Or(l.Memory, memory)
	l.Clients = cmp.Or(l.Clients, int(min(l.Memory/memoryPerClient, int64(files), MaxHostLimit)))
	l.ClientsPerAddress = cmp.Or(l.ClientsPerAddress, (l.Clients+1)/2)
	l.Servers = cmp.Or(l.Servers, defaultServers)
	return l, nil
}

func (l HostLimits) subscribers() int { return max(l.Clients*3/4, 1) }

// resourceManager is the outer bound of a host from NewHost. It refuses a connection
// before the handshake, so it can't tell a client from a server, nor give a reason.
// Both are left to the node's admission, whose limits lie inside these.
type resourceManager struct {
	network.ResourceManager
	limits HostLimits
	// refusal is the latest, until a node takes it for its log.
	refusal atomic.Pointer[error]
}

// managerOf returns nil unless the host, or the one that it wraps, is from NewHost.
func managerOf(h host.Host) *resourceManager {
	m, _ := h.Network().ResourceManager().(*resourceManager)
	return m
}

func newResourceManager(l HostLimits) (*resourceManager, error) {
	perAddress := l.ClientsPerAddress + l.Servers
	inner, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(l.scopes()),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: perAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: ipv6Subnet, ConnCount: perAddress}}),
		// After a crash all of a node's clients come at once, so no rate is too high.
		rcmgr.WithConnRateLimiters(&rate.Limiter{}),
		rcmgr.WithMetricsDisabled())
	return &resourceManager{ResourceManager: inner, limits: l}, err
}

// scopes widens libp2p's limits on all peers together. Those on one protocol of one
// peer stay, except for relaying, where one connection carries many others.
func (l HostLimits) scopes() rcmgr.ConcreteLimitConfig {
	streams := func(n int) rcmgr.ResourceLimits {
		count := rcmgr.LimitVal(n)
		return rcmgr.ResourceLimits{
			Streams: count, StreamsInbound: count, StreamsOutbound: count,
			Memory: rcmgr.LimitVal64(int64(n)*streamWindow + 128<<20),
		}
	}
	conns := rcmgr.LimitVal(l.Clients + l.Servers)
	all := streams(int(conns) * streamsPerConn)
	all.Conns, all.ConnsInbound, all.ConnsOutbound, all.FD = conns+reservedDials, conns, conns+reservedDials, conns+reservedDials
	relayed := streams(l.ClientsPerAddress + l.Servers)
	return rcmgr.PartialLimitConfig{
		System: all, Transient: all, ServiceDefault: all, ProtocolDefault: all, PeerDefault: relayed,
		ServicePeer:  map[string]rcmgr.ResourceLimits{relay.ServiceName: relayed},
		ProtocolPeer: map[protocol.ID]rcmgr.ResourceLimits{circuit.ProtoIDv2Hop: relayed, circuit.ProtoIDv2Stop: relayed},
	}.Build(rcmgr.DefaultLimits.AutoScale())
}

// OpenConnection names the limits in its error.
func (m *resourceManager) OpenConnection(dir network.Direction, usesFile bool, remote multiaddr.Multiaddr) (network.ConnManagementScope, error) {
	scope, err := m.ResourceManager.OpenConnection(dir, usesFile, remote)
	if err != nil {
		l, reserve := m.limits, 0
		if dir == network.DirOutbound {
			reserve = reservedDials
		}
		err = fmt.Errorf("%w: no room for %s within %d connections, or %d with one address (--max-clients or --max-clients-per-address, plus --max-servers)",
			network.ErrResourceLimitExceeded, remote, l.Clients+l.Servers+reserve, l.ClientsPerAddress+l.Servers)
		m.refusal.Store(&err)
	}
	return scope, err
}
