package sim

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

func blockOf(t *testing.T, text string) (cid.Cid, []byte) {
	t.Helper()
	const sha256 = 0x12
	id, err := cid.V1Builder{Codec: cid.Raw, MhType: sha256}.Sum([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return id, []byte(text)
}

func (f *fake) put(t *testing.T, id cid.Cid, block []byte) (err error) {
	t.Helper()
	done := false
	f.Do(func() { f.env.PutBlock(id, block, func(e error) { err, done = e, true }) })
	if done || !f.net.RunUntil(func() bool { return done }, time.Minute) {
		t.Fatal("PutBlock ended inside the call, or never")
	}
	return err
}

func (f *fake) get(t *testing.T, id cid.Cid) (block []byte, err error) {
	t.Helper()
	done := false
	f.Do(func() { f.env.GetBlock(id, func(b []byte, e error) { block, err, done = b, e, true }) })
	if done || !f.net.RunUntil(func() bool { return done }, time.Minute) {
		t.Fatal("GetBlock ended inside the call, or never")
	}
	return block, err
}

func TestBlockOutlivesItsAuthorUntilRetentionEnds(t *testing.T) {
	net, nodes := cluster(Config{Bucket: 4, BlockRetention: time.Minute}, 100)
	id, block := blockOf(t, "block")
	if err := nodes[0].put(t, id, block); err != nil {
		t.Fatal(err)
	}
	block[0]++
	nodes[0].Stop()
	for _, holder := range net.ClosestLive(contract.Key(id.Bytes()), 2) {
		holder.Crash(false)
	}
	reader := start(net.Add(NodeConfig{Client: true}))
	for range 2 {
		got, err := reader.get(t, id)
		if err != nil || string(got) != "block" {
			t.Fatalf("got %q, %v", got, err)
		}
		got[0]++
	}
	net.RunFor(time.Minute)
	if _, err := reader.get(t, id); !errors.Is(err, contract.ErrNotFound) {
		t.Errorf("after retention, got %v", err)
	}
}

func TestPutBlockFailsOnlyIfThereArePeersAndNoneTookIt(t *testing.T) {
	id, block := blockOf(t, "block")
	_, alone := cluster(Config{}, 1)
	if err := alone[0].put(t, id, block); err != nil {
		t.Errorf("alone: %v", err)
	}
	if got, err := alone[0].get(t, id); !bytes.Equal(got, block) {
		t.Errorf("alone: got %q, %v", got, err)
	}
	net, a, b := pair(Config{})
	net.Partition([]*Node{a.Node})
	for range 2 { // The second time, the table is empty.
		if a.put(t, id, block) == nil {
			t.Error("stored across a partition")
		}
	}
	if _, err := b.get(t, id); !errors.Is(err, contract.ErrNotFound) {
		t.Errorf("across a partition, got %v", err)
	}
}

func TestBlockThatDoesNotHashToItsCIDIsRefused(t *testing.T) {
	_, a, b := pair(Config{})
	id, _ := blockOf(t, "block")
	for _, id := range []cid.Cid{id, cid.Undef} {
		if a.put(t, id, []byte("forged")) == nil {
			t.Errorf("stored under %s", id)
		}
		if got, err := b.get(t, id); !errors.Is(err, contract.ErrNotFound) {
			t.Errorf("got %q, %v", got, err)
		}
	}
}
