package p2p

import (
	"iter"
	"math/rand/v2"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// Now implements contract.Clock.
func (e *Env) Now() time.Time { return e.clock.Now() }

// TimeOfDay implements contract.Calendar.
func (e *Env) TimeOfDay() time.Time { return time.Now() }

// After implements contract.Clock.
func (e *Env) After(d time.Duration, f func()) (cancel func()) { return e.clock.After(d, f) }

// Rand implements contract.Clock.
func (e *Env) Rand() *rand.Rand { return e.clock.Rand() }

// Lag implements contract.Clock. It is safe on any goroutine.
func (e *Env) Lag() time.Duration { return e.clock.Lag() }

// Self is the host's ID.
func (e *Env) Self() peer.ID { return e.host.ID() }

// Client reports whether the node was made a client, or has found that it can't
// be dialled. After the first message it changes at most once, when such a node
// turns out to be reachable.
func (e *Env) Client() bool { return e.mode.isClient() }

// Send implements contract.Network.
func (e *Env) Send(to peer.ID, m *wire.Message) {
	if to == e.Self() {
		e.self.send(m)
	} else {
		e.sender.send(to, m)
	}
}

// Congested implements contract.Network.
func (e *Env) Congested(to peer.ID) bool { return e.sender.congested(to) }

// RTT implements contract.Network.
func (e *Env) RTT(p peer.ID) (time.Duration, bool) { return e.book.rtt(p) }

// Contact implements contract.Network.
func (e *Env) Contact(p peer.ID) *wire.Contact { return e.book.contact(p) }

// Learn implements contract.Network.
func (e *Env) Learn(c *wire.Contact) (peer.ID, bool) { return e.book.learn(c) }

// Protect implements contract.Network.
func (e *Env) Protect(p peer.ID, on bool) { e.protector.set(p, on) }

// RoomFor implements contract.Capacity.
func (e *Env) RoomFor(client peer.ID) error { return e.admission.roomFor(client, e.protector.peers) }

// Closest implements contract.Routing.
func (e *Env) Closest(key contract.Key, n int) []peer.ID { return e.table.closest(key, n) }

// Lookup implements contract.Routing.
func (e *Env) Lookup(key contract.Key, done func([]peer.ID)) { e.kad.lookup(key, done) }

// PutBlock implements contract.Routing.
func (e *Env) PutBlock(id cid.Cid, block []byte, done func(error)) {
	e.blocks.startPut(id, block, done)
}

// GetBlock implements contract.Routing.
func (e *Env) GetBlock(id cid.Cid, done func([]byte, error)) { e.blocks.startGet(id, done) }

// Durable implements contract.Store.
func (e *Env) Durable() bool { return e.disk != nil }

// Put implements contract.Store.
func (e *Env) Put(key string, value []byte) { e.state.put(key, value) }

// Delete implements contract.Store.
func (e *Env) Delete(key string) { e.state.delete(key) }

// Read implements contract.Reader, if the Env is Durable.
func (e *Env) Read(job func(contract.View) error, done func()) { e.state.read(job, done) }

// LastDamage implements contract.Salvaged.
func (e *Env) LastDamage() uint64 { return e.state.lastDamage() }

// Sync implements contract.Store.
func (e *Env) Sync(done func()) { e.state.sync(done) }

// Load implements contract.Store.
func (e *Env) Load(prefix string) iter.Seq2[string, []byte] { return e.state.load(prefix) }

// PublicKey implements contract.Signer.
func (e *Env) PublicKey() crypto.PubKey { return e.signer.public }

// Sign implements contract.Signer.
func (e *Env) Sign(data []byte) ([]byte, error) { return e.signer.sign(data) }
