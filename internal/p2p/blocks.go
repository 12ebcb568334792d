package p2p

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ipfs/go-cid"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	recordpb "github.com/libp2p/go-libp2p-record/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// MaxBlock is the largest block: an event with the largest payload.
	MaxBlock = 1<<20 + 128<<10
	// blockCopies is how many other peers are given a block. A get asks a whole
	// bucket of the closest, so it finds them after many closer ones have joined.
	blockCopies = 4
	// maxRequests bounds each of the waiting lookups, puts and gets.
	maxRequests = 4096
	maxPutBytes = 64 << 20
	// blockTimeout bounds a get, and each of the two steps of a put.
	blockTimeout = 15 * time.Second
)

var errBusy = fmt.Errorf("too many DHT requests are waiting (the limits are %d, and %d MiB); try again later", maxRequests, maxPutBytes>>20)

// blockValidator accepts a value whose key is its CID.
type blockValidator struct{}

func (blockValidator) Validate(key string, block []byte) error {
	if len(block) > MaxBlock {
		return fmt.Errorf("it has %d bytes, and the limit is %d", len(block), MaxBlock)
	}
	id, err := cid.Cast([]byte(key))
	if err != nil {
		return fmt.Errorf("its key is not a CID: %w", err)
	}
	// A weak or truncated hash would let one block stand for another.
	prefix := id.Prefix()
	if prefix.MhType != multihash.SHA2_256 || prefix.MhLength != 32 {
		return errors.New("its CID is not a SHA-256 hash")
	}
	if sum, err := prefix.Sum(block); err != nil || !sum.Equals(id) {
		return errors.New("it does not hash to its CID")
	}
	return nil
}

// Select takes the newest of copies that are all the same, to renew its age.
func (blockValidator) Select(string, [][]byte) (int, error) { return 0, nil }

// PutBlock implements overlay.Routing. Success means that another peer has
// confirmed the block, or that this node has it and knows of no other.
func (e *Env) PutBlock(id cid.Cid, block []byte, done func(error)) {
	size := int64(len(block))
	finish := func(err error) {
		e.kad.putBytes.Add(-size)
		if err != nil {
			err = fmt.Errorf("storing block %s: %w", id, err)
		}
		e.Post(func() { done(err) })
	}
	if e.kad.putBytes.Add(size) > maxPutBytes || !e.kad.puts.add(func() { finish(e.put(id, block)) }) {
		finish(errBusy)
	}
}

func (e *Env) put(id cid.Cid, block []byte) error {
	key := overlay.Key(id.KeyString())
	if err := (blockValidator{}).Validate(string(key), block); err != nil {
		return err
	}
	// The closest peer knows its neighbours, so no other needs to be asked.
	w := &walk{env: e, key: key, width: 1}
	walking, stop := context.WithTimeout(e.ctx, blockTimeout)
	w.run(walking)
	stop()
	ctx, cancel := context.WithTimeout(e.ctx, blockTimeout)
	defer cancel()
	record := &recordpb.Record{Key: []byte(key), Value: block}
	holders := w.holders()
	if !e.config.Client && (len(holders) < blockCopies || w.point.Closer(e.Self(), holders[blockCopies-1].id)) {
		if err := e.kad.values.Put(ctx, string(key), record); len(w.candidates) == 0 && isClosed(e.joiner.joined) {
			return err
		}
	}
	return e.spread(ctx, w, holders, record)
}

// holders returns the peers that may take a block, the closest first. In the
// nearer half of those that a get asks, the connected ones come next: a dial
// costs far more than a put.
func (w *walk) holders() (holders []*candidate) {
	for _, c := range w.candidates {
		if c.state != unreachable && len(holders) < 4*blockCopies {
			holders = append(holders, c)
		}
	}
	if near := min(len(holders), w.env.config.Bucket/2); near > blockCopies {
		var connected, others []*candidate
		for _, c := range holders[1:near] {
			if w.env.connected(c.id) {
				connected = append(connected, c)
			} else {
				others = append(others, c)
			}
		}
		copy(holders[1:], append(connected, others...))
	}
	return holders
}

// spread offers the record to one holder after another, blockCopies at a time,
// until that many have it.
func (e *Env) spread(ctx context.Context, w *walk, holders []*candidate, record *recordpb.Record) error {
	results := make(chan error, len(holders))
	impatient := time.NewTicker(e.kad.pace.patience())
	defer impatient.Stop()
	stored, pending, wanted := 0, 0, blockCopies
	cause := errors.New("no peer answered")
	for waiting := true; waiting && stored < blockCopies; {
		for ; len(holders) > 0 && stored+pending < wanted; holders = holders[1:] {
			p := holders[0].id
			w.learn(holders[0])
			if e.crew.start(func() { results <- e.offer(p, record) }) {
				pending++
			}
		}
		if pending == 0 {
			break
		}
		select {
		case err := <-results:
			if pending--; err == nil {
				stored++
			} else {
				cause = err
			}
		case <-impatient.C:
			// Ask others in place of the slow, once, and then settle for fewer.
			waiting = stored == 0 || wanted == blockCopies && len(holders) > 0
			if wanted == blockCopies {
				wanted += pending
			}
		case <-ctx.Done():
			waiting = false
		}
	}
	if stored == 0 {
		return fmt.Errorf("no peer took it: %w", cause)
	}
	return nil
}

// offer succeeds if the peer echoes the record, which it does once it has it.
func (e *Env) offer(p peer.ID, record *recordpb.Record) error {
	m := dhtpb.NewMessage(dhtpb.Message_PUT_VALUE, record.Key, 0)
	m.Record = record
	answer, err := e.request(e.ctx, p, m)
	if err != nil {
		return fmt.Errorf("peer %s: %w", p, dialCause(err))
	}
	if !bytes.Equal(answer.GetRecord().GetValue(), record.Value) {
		return fmt.Errorf("peer %s confirmed another block", p)
	}
	return nil
}

// GetBlock implements overlay.Routing.
func (e *Env) GetBlock(id cid.Cid, done func([]byte, error)) {
	finish := func(block []byte, err error) {
		if err != nil {
			err = fmt.Errorf("fetching block %s: %w", id, err)
		}
		e.Post(func() { done(block, err) })
	}
	if !e.kad.gets.add(func() { finish(e.get(id)) }) {
		finish(nil, errBusy)
	}
}

func (e *Env) get(id cid.Cid) (block []byte, err error) {
	ctx, cancel := context.WithTimeout(e.ctx, blockTimeout)
	defer cancel()
	key := id.KeyString()
	err = overlay.ErrNotFound
	accept := func(value []byte) bool {
		if (blockValidator{}).Validate(key, value) == nil {
			block, err = value, nil
		}
		return err == nil
	}
	// If the copy here can't be read, another peer's will do.
	if record, _ := e.kad.values.Get(ctx, key); record == nil || !accept(record.GetValue()) {
		width := max(e.config.Bucket, 2*blockCopies)
		(&walk{env: e, key: overlay.Key(key), width: width, found: accept}).run(ctx)
	}
	return block, err
}
