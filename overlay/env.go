package overlay

import (
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// An Env is one node's view of the world, and a Handler is the protocol side of
// that node. The libp2p host and the simulator each implement Env; the package
// contract, which they share, describes every method.
type (
	Env     = contract.Env
	Clock   = contract.Clock
	Network = contract.Network
	Routing = contract.Routing
	Store   = contract.Store
	Signer  = contract.Signer
	Handler = contract.Handler
)

type (
	// ID names a peer.
	ID = contract.ID
	// Key is a DHT key before hashing: the bytes of a CID or of a peer's ID.
	Key = contract.Key
	// Point is a place in Kademlia's key space.
	Point = contract.Point
	// Map is a map that iterates in the order of insertion.
	Map[K comparable, V any] = contract.Map[K, V]
)

const (
	// CongestedBytes is how much waits for a peer when Network.Congested holds.
	CongestedBytes = contract.CongestedBytes
	// LookupTimeout bounds Routing.Lookup.
	LookupTimeout = contract.LookupTimeout
)

// ErrNotFound is the result of GetBlock when no reachable peer has the block.
var ErrNotFound = contract.ErrNotFound

// PointOf returns a peer's place.
func PointOf(id ID) Point { return contract.PointOf(id) }

// TimeOfDay returns what the machine's clock says, which unlike Now may jump. It is
// for times that people will read or have given, and must time nothing.
func TimeOfDay(c Clock) time.Time {
	if calendar, ok := c.(contract.Calendar); ok {
		return calendar.TimeOfDay()
	}
	return c.Now()
}
