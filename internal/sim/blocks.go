package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// storedBlock is a DHT record. Records are in memory, and end with the incarnation.
type storedBlock struct {
	data    []byte // never changed, and never shown to a protocol
	expires time.Duration
}

func (e *env) block(key contract.Key) ([]byte, bool) {
	if b := e.blocks.Get(key); b.expires > e.net.now {
		return b.data, true
	}
	return nil, false
}

// keep stores a block in order of expiry, and drops the blocks that have expired.
func (e *env) keep(key contract.Key, data []byte) {
	e.blocks.Delete(key)
	e.blocks.Set(key, storedBlock{data, e.net.in(e.net.config.BlockRetention)})
	for oldest, b := range e.blocks.All() {
		if b.expires > e.net.now {
			break
		}
		e.blocks.Delete(oldest)
	}
}

// validate is the DHT's validator. No other block is stored, so none is fetched.
func validate(id cid.Cid, block []byte) error {
	if !id.Defined() {
		return errors.New("store a block: its CID is undefined")
	}
	if len(block) > wire.MaxFrame {
		return fmt.Errorf("store block %s: its %d bytes are over the limit of %d", id, len(block), wire.MaxFrame)
	}
	if sum, err := id.Prefix().Sum(block); err != nil || !sum.Equals(id) {
		return fmt.Errorf("store block %s: the bytes don't hash to that CID", id)
	}
	return nil
}

// PutBlock also keeps a copy here, as go-libp2p-kad-dht does.
func (e *env) PutBlock(id cid.Cid, block []byte, done func(error)) {
	if err := validate(id, block); err != nil {
		e.After(0, func() { done(err) })
		return
	}
	key, block := contract.Key(id.KeyString()), slices.Clone(block)
	e.keep(key, block)
	l := &lookup{target: placeOf(key)}
	e.search(l, contract.LookupTimeout, func() {
		e.storeOn(l.closest(), key, block, func(taken bool) {
			e.beginTurn()
			if taken || len(l.candidates) == 0 && e.alone() {
				done(nil)
			} else {
				done(fmt.Errorf("store block %s: no peer could be reached; try again later", id))
			}
		})
	})
}

func (e *env) storeOn(servers []*Node, key contract.Key, block []byte, done func(taken bool)) {
	waiting, taken := len(servers), false
	if waiting == 0 {
		done(false)
	}
	serve := func(at *env) int {
		at.keep(key, block)
		return 0
	}
	finish := func(ok bool) {
		taken = taken || ok
		if waiting--; waiting == 0 {
			done(taken)
		}
	}
	for _, server := range servers {
		e.query(server, len(block), serve, finish)
	}
}

// alone reports whether no other server is up.
func (e *env) alone() bool {
	return !slices.ContainsFunc(e.net.servers, func(s entry) bool {
		return s.node != e.node.index && e.net.nodes[s.node].Up()
	})
}

func (e *env) GetBlock(id cid.Cid, done func([]byte, error)) {
	key := contract.Key(id.KeyString())
	if block, ok := e.block(key); ok {
		e.After(0, func() { done(slices.Clone(block), nil) })
		return
	}
	l := &lookup{target: placeOf(key), block: key}
	e.search(l, contract.LookupTimeout, func() {
		e.beginTurn()
		if l.hasFound {
			done(slices.Clone(l.found), nil)
		} else {
			done(nil, contract.ErrNotFound)
		}
	})
}
