package contract

import (
	"errors"
	"iter"
	"math/rand/v2"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// ErrNotFound is the result of GetBlock when no reachable peer has the block.
var ErrNotFound = errors.New("not found in the DHT")

// Env is one node's view of the world. The node has one loop: an Env calls its
// Handler and every callback there, one at a time, and never from inside the
// method that was given the callback. Its methods are called on that loop, and
// none of them blocks.
type Env interface {
	Clock
	Network
	Routing
	Store
	Signer
}

// Clock is time and chance.
type Clock interface {
	// Now never jumps: it is the time of day at the start, and the time that has
	// passed since. It may be wrong by any amount. See Calendar.
	Now() time.Time
	// After calls f once after d, unless cancel is called first.
	After(d time.Duration, f func()) (cancel func())
	// Rand is seeded in the simulator, and unpredictable on a real network.
	Rand() *rand.Rand
	// Lag is how long work on this machine has lately waited for a processor.
	Lag() time.Duration
}

// Network carries messages.
type Network interface {
	Self() ID
	// Client reports whether this node is short-lived or can't be dialled. A
	// client is in nobody's routing table. Others reach it only over a
	// connection that it opened. One that was taken for unreachable may become a
	// server later.
	Client() bool
	// Send queues m, dialling if need be. Messages to one peer arrive in the
	// order sent, once each. If any may have been lost, Handler.Broken follows,
	// unless the path drops packets silently; later messages still never
	// overtake earlier ones. Neither m nor what it points to may change
	// afterwards. A message to Self is delivered on a later turn.
	Send(to ID, m *wire.Message)
	// Congested reports that CongestedBytes or more wait to go to the peer. Events
	// that can wait should, or the queue will overflow and all in it be lost.
	Congested(peer ID) bool
	// RTT is the measured round trip to a peer that is in the routing table or
	// was exchanged messages with.
	RTT(ID) (rtt time.Duration, known bool)
	// Contact describes a peer, Self included, so that a third can dial it.
	Contact(ID) *wire.Contact
	// Learn takes a Contact from a message. It reports false if c is malformed.
	Learn(c *wire.Contact) (ID, bool)
	// Protect keeps the connection to a peer from being trimmed as idle. Calls are
	// counted: each with on needs one without.
	Protect(peer ID, on bool)
}

// CongestedBytes is well short of the 16 MiB at which a peer's queue overflows.
const CongestedBytes = 6 << 20

// Routing is the Kademlia DHT. No result includes Self or a client.
type Routing interface {
	// Closest returns up to n peers of the local routing table, closest to the
	// key first. The table goes stale: some may be dead.
	Closest(key Key, n int) []ID
	// Lookup asks the network for the peers closest to the key, closest first.
	// It takes at most LookupTimeout, and then gives the best it found, which
	// may be nothing, and may include dead peers.
	Lookup(key Key, done func([]ID))
	// PutBlock stores a block on the peers closest to its CID, for their
	// retention period. It fails if there are other peers and none took it.
	PutBlock(id cid.Cid, block []byte, done func(error))
	// GetBlock fetches a block, and checks that it hashes to id.
	GetBlock(id cid.Cid, done func([]byte, error))
}

// LookupTimeout bounds Routing.Lookup, which a silent peer would otherwise
// hold for a whole dial timeout while a tree has no root.
const LookupTimeout = 3 * time.Second

// Store is the node's disk. Keys are paths such as "/log/1a/2b". Writes take
// effect in order; a crash loses a suffix of those since the last Sync. A write
// that fails stops the node, since it can no longer keep what it acknowledges.
type Store interface {
	// Durable reports whether there is a disk. Without one, writes are
	// discarded, and protocols may skip preparing them.
	Durable() bool
	// Put copies the value.
	Put(key string, value []byte)
	Delete(key string)
	// Sync calls done once all earlier writes would survive a crash. Calls
	// complete in order.
	Sync(done func())
	// Load yields what is stored below a path, in key order. It alone may block,
	// and is for use while the node starts.
	Load(prefix string) iter.Seq2[string, []byte]
}

// Signer holds the key behind Self.
type Signer interface {
	PublicKey() crypto.PubKey
	Sign(data []byte) ([]byte, error)
}

// Handler is the protocol side of a node.
type Handler interface {
	// Prepare takes the next messages of one peer and does the work that needs
	// no protocol state, such as checking signatures. It alone is called off the
	// loop, concurrently for different peers. The Env then calls run on the loop.
	Prepare(from ID, msgs []*wire.Message) (run func())
	// Broken says that messages to the peer may have been lost: a dial failed,
	// a stream or connection broke, or its queue overflowed.
	Broken(peer ID)
	// Flush ends a turn of the loop: no further work is ready, or the turn has
	// gone on long enough. It is the moment to send what was batched.
	Flush()
}

// UnderLoad stretches a timeout by the node's own lag. An overloaded node can't
// tell a silent peer from an answer that it has yet to read; if it gave its peers
// up, the repairs would add to the load, and it would end up alone.
func UnderLoad(c Clock, timeout time.Duration) time.Duration {
	// An answer waits for a processor many times on its way, and lag comes in bursts.
	const waits, most = 32, 2 * time.Minute
	return timeout + min(waits*c.Lag(), most)
}
