package pulsarcast

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// Where a root or a backup keeps its part on disk, as blocks. The number is the
// version of that layout.
const (
	blocksPath = "/topics/1/blocks/"
	latestPath = "/topics/1/latest/"
)

// retain marks a block as one that this node holds as the root or a backup, and
// writes it to the disk if there is one.
func (c *blockCache) retain(b *cached) {
	if b.retained {
		return
	}
	b.retained = true
	if c.peer.Durable() && c.blocks.Get(b.id) == b {
		if b.event != nil {
			c.retain(c.addDescriptor(b.descriptor))
		}
		c.peer.Put(blocksPath+b.id.String(), b.block())
	}
}

func latestKey(d *event.Descriptor) string {
	return latestPath + hex.EncodeToString([]byte(d.TreeName()))
}

// restore reads what an earlier run kept, and has it reported to the roots. A
// block of a newer format is an error, and stays on the disk with the rest.
func (ts *Topics) restore() error {
	versions, blocks := ts.loadBlocks(latestPath), ts.loadBlocks(blocksPath)
	latest, descriptors, events := versions.descriptors, blocks.descriptors, blocks.events
	unreadable := cmp.Or(versions.newer, blocks.newer)
	if versions.damaged {
		latest = append(latest, descriptors...) // The latest of those that events name will do.
	}
	for _, d := range latest {
		if _, err := ts.topicFor(d, ts.peer.Self()); err != nil {
			return err
		}
	}
	for _, d := range descriptors {
		ts.cache.addDescriptor(d).retained = true
	}
	slices.SortStableFunc(events, func(a, b *event.Event) int {
		return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(positionOf(a), positionOf(b)))
	})
	for _, e := range events {
		if unreadable == nil || ts.cache.descriptor(e.Scope) != nil {
			ts.restoreEvent(e)
		}
	}
	for _, t := range ts.topics.All() {
		t.rootQuery.report()
	}
	return unreadable
}

type storedBlocks struct {
	descriptors []*event.Descriptor
	events      []*event.Event
	damaged     bool
	newer       error // of the first block that is from a newer release
}

// loadBlocks drops the blocks that are damaged, and has them fetched again.
func (ts *Topics) loadBlocks(path string) (s storedBlocks) {
	for key, block := range ts.peer.Load(path) {
		var (
			d   *event.Descriptor
			e   *event.Event
			err error
		)
		id, _ := cid.Decode(strings.TrimPrefix(key, blocksPath))
		switch {
		case id.Defined() && id != event.BlockID(block):
			err = errors.New("it doesn't hash to its ID")
		case path == latestPath:
			d, err = ts.peer.Verifier.OpenDescriptor(block)
		case event.IsDescriptor(block):
			d, err = event.DecodeDescriptor(block)
		default:
			e, err = event.Decode(block)
		}
		switch {
		case errors.Is(err, event.ErrVersion):
			s.newer = cmp.Or(s.newer, fmt.Errorf("reading the stored topic block at %s, which seems to be from a newer release: %w", key, err))
		case err != nil:
			ts.peer.Logger.Error("a stored block of a topic is damaged, so the node fetches it again; check the disk", "key", key, "error", err)
			ts.peer.Delete(key)
			ts.refetch(id)
			s.damaged = true
		case d != nil:
			s.descriptors = append(s.descriptors, d)
		default:
			s.events = append(s.events, e)
		}
	}
	return s
}

// refetch makes the node a holder of a block again, if the DHT has it.
func (ts *Topics) refetch(id cid.Cid) {
	if !id.Defined() {
		return // It was a topic's latest version, which has no ID in its key.
	}
	ts.search(fetchRequest{id: id}, func(b *cached, err error) {
		if err != nil {
			ts.peer.Logger.Error("a damaged block of a topic can't be had from the DHT", "block", id, "error", err)
			return
		}
		ts.cache.retain(b)
		if t := ts.topics.Get(b.descriptor.TreeName()); t != nil && b.event != nil && t.heads.lacks(headOf(b.event)) {
			t.heads.advance(headOf(b.event), false)
			t.relay.spread("", nil)
			t.rootQuery.report()
		}
	})
}

// restoreEvent drops an event whose descriptor has left the cache, since it can't
// be checked or served without, and fetches it again.
func (ts *Topics) restoreEvent(e *event.Event) {
	d := ts.cache.descriptor(e.Scope)
	if d == nil || admits(d, e) != nil {
		ts.peer.Logger.Warn("dropped a stored event that no stored version of its topic admits", "event", e.ID)
		ts.peer.Delete(blocksPath + e.ID.String())
		ts.refetch(e.ID)
		return
	}
	ts.cache.addEvent(event.Copy{Event: e}, d).retained = true
	if t := ts.topics.Get(d.TreeName()); t != nil {
		t.heads.advance(headOf(e), false)
	}
}
