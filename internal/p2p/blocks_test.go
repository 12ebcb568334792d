package p2p

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	recordpb "github.com/libp2p/go-libp2p-record/pb"
	"github.com/multiformats/go-multihash"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

func cidOf(block []byte) cid.Cid {
	return cid.NewCidV1(cid.DagCBOR, must(multihash.Sum(block, multihash.SHA2_256, -1)))
}

func (n *node) putAs(id cid.Cid, block []byte) error {
	n.t.Helper()
	result := make(chan error, 1)
	n.on(func() { n.PutBlock(id, block, func(err error) { result <- err }) })
	return await(n.t, "a put", result)
}

func (n *node) mustPut(block []byte) {
	n.t.Helper()
	if err := n.putAs(cidOf(block), block); err != nil {
		n.t.Fatal(err)
	}
}

// finds reports whether the node can fetch the block.
func (n *node) finds(block []byte) bool {
	n.t.Helper()
	result := make(chan bool, 1)
	n.on(func() {
		n.GetBlock(cidOf(block), func(got []byte, err error) {
			if err == nil && !bytes.Equal(got, block) || err != nil && !errors.Is(err, contract.ErrNotFound) {
				n.t.Errorf("fetched %d bytes, and %v", len(got), err)
			}
			result <- err == nil
		})
	})
	return await(n.t, "a get", result)
}

func TestALatePeerFetchesBlocksAfterTheirAuthorLeft(t *testing.T) {
	nodes := cluster(t, 12, Config{Bucket: 4})
	blocks := [][]byte{make([]byte, MaxBlock)}
	for i := range 30 {
		blocks = append(blocks, fmt.Append(nil, "block ", i))
	}
	for _, block := range blocks {
		nodes[1].mustPut(block)
	}
	for _, n := range nodes[1:4] {
		_ = n.host.Close()
	}
	late := start(t, newHost(t), via(nodes[0].host)).joined()
	for i, block := range blocks {
		if !late.finds(block) {
			t.Errorf("block %d is lost", i)
		}
	}
	if late.finds([]byte("never stored")) {
		t.Error("found a block that nobody stored")
	}
}

func TestAPutFailsIfNoPeerTakesIt(t *testing.T) {
	full := start(t, newHost(t), Config{MaxBlockBytes: 1})
	n := start(t, newHost(t), via(full.host)).joined()
	block := []byte("block")
	if err := n.putAs(cidOf(block), block); err == nil || !strings.Contains(err.Error(), "no peer took it") {
		t.Errorf("got %v", err)
	}
}

func TestBadBlocksAreRefusedOnBothSides(t *testing.T) {
	a, b := pair(t)
	large := make([]byte, MaxBlock+1)
	weak := cid.NewCidV1(cid.Raw, must(multihash.Sum([]byte("x"), multihash.SHA2_256, 1)))
	for id, block := range map[cid.Cid][]byte{cidOf([]byte("real")): []byte("forged"), cidOf(large): large, weak: []byte("x")} {
		if a.putAs(id, block) == nil {
			t.Errorf("put %s", id)
		}
		if a.blocks.offer(b.Self(), &recordpb.Record{Key: id.Bytes(), Value: block}) == nil {
			t.Errorf("a peer took %s", id)
		}
	}
}

func TestBlocksAreBoundedBySizeAndSurviveARestart(t *testing.T) {
	config := Config{Datastore: newTestDisk(), MaxBlockBytes: 25_000}
	block := func(i byte) []byte { return bytes.Repeat([]byte{i}, 10_000) }
	n := start(t, newHost(t), config)
	for i := range byte(3) {
		n.mustPut(block(i))
	}
	_ = n.Close()
	n = start(t, n.host, config)
	if n.finds(block(0)) || !n.finds(block(1)) || !n.finds(block(2)) {
		t.Error("want the two newest blocks alone")
	}
	n.mustPut(block(3))
	if n.finds(block(1)) || !n.finds(block(2)) {
		t.Error("the restart lost the blocks' order")
	}
}

func TestBlocksExpire(t *testing.T) {
	store := newTestDisk()
	n := start(t, newHost(t), Config{Datastore: store, BlockRetention: 20 * time.Millisecond})
	n.mustPut([]byte("block"))
	eventually(t, "the block has left the disk", func() bool { return len(store.dump()) == 0 })
	if n.finds([]byte("block")) {
		t.Error("found an expired block")
	}
}
