package sim

import (
	"math/rand/v2"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// env is one incarnation of a node. Once it has ended, nothing done through it
// has any effect.
type env struct {
	node    *Node
	net     *Network
	handler contract.Handler
	rand    *rand.Rand
	ended   bool
	inTurn  bool
	ahead   time.Duration // its clock
	thaws   time.Duration // see Freeze

	peers   table // read it through table()
	founder bool
	builtOn int // how many founders there were when peers was built
	joined  bool
	blocks  contract.Map[contract.Key, storedBlock]

	syncsEnd time.Duration // when the last Sync completes
}

var _ contract.Env = (*env)(nil)

// beginTurn precedes every call of protocol code from an event.
func (e *env) beginTurn() {
	if !e.inTurn {
		e.inTurn = true
		e.net.turns = append(e.net.turns, e)
	}
}

func (e *env) flush() {
	if !e.ended {
		e.handler.Flush()
	}
}

// later is After for the simulator's own work, which the Handler doesn't see.
func (e *env) later(d time.Duration, f func()) *timer {
	t := &timer{owner: e, f: f}
	e.net.events.push(e.net.in(d), t)
	return t
}

func (e *env) After(d time.Duration, f func()) (cancel func()) {
	t := e.later(d, f)
	t.turn = true
	return t.cancel
}

func (e *env) broken(id contract.ID) { e.After(0, func() { e.handler.Broken(id) }) }

func (e *env) Rand() *rand.Rand         { return e.rand }
func (e *env) Self() contract.ID        { return e.node.id }
func (e *env) Client() bool             { return e.node.config.Client }
func (e *env) PublicKey() crypto.PubKey { return e.node.public }

func (e *env) Sign(data []byte) ([]byte, error) { return ed25519.Sign(e.node.private, data), nil }

func (e *env) RTT(id contract.ID) (time.Duration, bool) {
	other := e.net.byID[id]
	if other == nil {
		return 0, false
	}
	if l := e.node.links.Get(other); (l == nil || !l.met) && e.table().find(other) == nil {
		return 0, false
	}
	return e.net.roundTrip(e.node, other), true
}

// Contact gives a server one address, which nothing dials, so that messages
// have their real size.
func (e *env) Contact(id contract.ID) *wire.Contact {
	c := &wire.Contact{Id: []byte(id)}
	if other := e.net.byID[id]; other != nil && !other.config.Client {
		const ip4, tcp = 4, 6 // multiaddr codes
		i := other.index + 1
		c.Addrs = [][]byte{{ip4, 127, byte(i >> 16), byte(i >> 8), byte(i), tcp, 0x0f, 0xa1}}
	}
	return c
}

func (e *env) Learn(c *wire.Contact) (contract.ID, bool) {
	id, err := peer.IDFromBytes(c.GetId())
	if err != nil {
		return "", false
	}
	return id, true
}

// Protect has nothing to do, as no connection is trimmed here.
func (e *env) Protect(contract.ID, bool) {}
