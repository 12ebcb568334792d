package p2p

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/ipfs/go-cid"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	recordpb "github.com/libp2p/go-libp2p-record/pb"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// blockCopies is how many other peers are given a block. A get asks a whole
// bucket of the closest, so it finds them after many closer ones have joined.
const blockCopies = 4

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

// Select prefers the incoming copy of a block to the stored one. They are equal,
// but storing it again renews its age.
func (blockValidator) Select(string, [][]byte) (int, error) { return 0, nil }

// blockService puts blocks on the peers closest to their CIDs, and gets them back.
// The work is done off the loop, and each result is posted to it.
type blockService struct {
	kad   *kademlia
	group *goroutineGroup
	inbox *inbox
	// clientOnly is set if the node was configured as a client, and so keeps no copy.
	clientOnly bool
	// joined is closed once an empty routing table means that the node is alone.
	joined <-chan struct{}

	store  *blockStore
	values *records.ValueStore // reads and writes store in the library's format

	puts, gets *jobQueue
	putBytes   atomic.Int64 // the size of the blocks in unfinished puts
}

// startPut queues a put. Success means that another peer has confirmed the block,
// or that this node has it and knows of no other.
func (b *blockService) startPut(id cid.Cid, block []byte, done func(error)) {
	size := int64(len(block))
	finish := func(err error) {
		b.putBytes.Add(-size)
		if err != nil {
			err = fmt.Errorf("storing block %s: %w", id, err)
		}
		b.inbox.post(func() { done(err) })
	}
	if b.putBytes.Add(size) > maxPutBytes || !b.puts.add(func() { finish(b.put(id, block)) }) {
		finish(errBusy)
	}
}

func (b *blockService) put(id cid.Cid, block []byte) error {
	key := contract.Key(id.KeyString())
	if err := (blockValidator{}).Validate(string(key), block); err != nil {
		return err
	}
	// The closest peer knows its neighbours, so no other needs to be asked.
	w := &walk{kad: b.kad, key: key, width: 1}
	walking, stop := context.WithTimeout(b.group.ctx, blockTimeout)
	w.run(walking)
	stop()
	ctx, cancel := context.WithTimeout(b.group.ctx, blockTimeout)
	defer cancel()
	record := &recordpb.Record{Key: []byte(key), Value: block}
	holders := w.holders()
	if !b.clientOnly && (len(holders) < blockCopies || w.point.Closer(b.kad.host.ID(), holders[blockCopies-1].id)) {
		if err := b.values.Put(ctx, string(key), record); len(w.candidates) == 0 && isClosed(b.joined) {
			return err
		}
	}
	return b.replicate(ctx, w, holders, record)
}

// holders returns the peers that may take a block, in the order to try them. The
// closest is first. Within the nearer half of the peers that a get asks, those
// that are connected come next, because a dial costs far more than a put.
func (w *walk) holders() (holders []*candidate) {
	for _, c := range w.candidates {
		if c.state != unreachable && len(holders) < 4*blockCopies {
			holders = append(holders, c)
		}
	}
	if near := min(len(holders), w.kad.bucket/2); near > blockCopies {
		var connected, others []*candidate
		for _, c := range holders[1:near] {
			if w.kad.book.connected(c.id) {
				connected = append(connected, c)
			} else {
				others = append(others, c)
			}
		}
		copy(holders[1:], append(connected, others...))
	}
	return holders
}

// replicate offers the record to one holder after another, blockCopies at a time,
// until that many have it.
func (b *blockService) replicate(ctx context.Context, w *walk, holders []*candidate, record *recordpb.Record) error {
	results := make(chan error, len(holders))
	hedge := time.NewTicker(b.kad.latency.slowAfter())
	defer hedge.Stop()
	stored, pending, wanted := 0, 0, blockCopies
	cause := errors.New("no peer answered")
	for waiting := true; waiting && stored < blockCopies; {
		for ; len(holders) > 0 && stored+pending < wanted; holders = holders[1:] {
			p := holders[0].id
			w.learn(holders[0])
			if b.group.start(func() { results <- b.offer(p, record) }) {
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
		case <-hedge.C:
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
func (b *blockService) offer(p peer.ID, record *recordpb.Record) error {
	m := dhtpb.NewMessage(dhtpb.Message_PUT_VALUE, record.Key, 0)
	m.Record = record
	answer, err := b.kad.request(b.group.ctx, p, m)
	if err != nil {
		return fmt.Errorf("peer %s: %w", p, dialCause(err))
	}
	if !bytes.Equal(answer.GetRecord().GetValue(), record.Value) {
		return fmt.Errorf("peer %s confirmed another block", p)
	}
	return nil
}

// startGet queues a get, which tries the local store before the network.
func (b *blockService) startGet(id cid.Cid, done func([]byte, error)) {
	finish := func(block []byte, err error) {
		if err != nil {
			err = fmt.Errorf("fetching block %s: %w", id, err)
		}
		b.inbox.post(func() { done(block, err) })
	}
	if !b.gets.add(func() { finish(b.get(id)) }) {
		finish(nil, errBusy)
	}
}

func (b *blockService) get(id cid.Cid) (block []byte, err error) {
	ctx, cancel := context.WithTimeout(b.group.ctx, blockTimeout)
	defer cancel()
	key := id.KeyString()
	err = contract.ErrNotFound
	accept := func(value []byte) bool {
		if (blockValidator{}).Validate(key, value) == nil {
			block, err = value, nil
		}
		return err == nil
	}
	// If the copy here can't be read, another peer's will do.
	if record, _ := b.values.Get(ctx, key); record == nil || !accept(record.GetValue()) {
		width := max(b.kad.bucket, 2*blockCopies)
		(&walk{kad: b.kad, key: contract.Key(key), width: width, found: accept}).run(ctx)
	}
	return block, err
}
