package pulsarcast

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"slices"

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
// block that it can't decode is an error, and stays on the disk with the rest.
func (ts *Topics) restore() error {
	latest, _, errLatest := ts.loadBlocks(latestPath)
	descriptors, events, errBlocks := ts.loadBlocks(blocksPath)
	unreadable := cmp.Or(errLatest, errBlocks)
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

func (ts *Topics) loadBlocks(path string) (descriptors []*event.Descriptor, events []*event.Event, unreadable error) {
	for key, block := range ts.peer.Load(path) {
		var (
			d   *event.Descriptor
			e   *event.Event
			err error
		)
		if path == latestPath || event.IsDescriptor(block) {
			if d, err = event.DecodeDescriptor(block); err == nil {
				descriptors = append(descriptors, d)
			}
		} else if e, err = event.Decode(block); err == nil {
			events = append(events, e)
		}
		if err != nil && unreadable == nil {
			unreadable = fmt.Errorf("reading the stored topic block at %s, which is damaged or from a newer release: %w", key, err)
		}
	}
	return descriptors, events, unreadable
}

// restoreEvent drops an event whose descriptor has left the cache, since it can't
// be checked or served without. The DHT has it.
func (ts *Topics) restoreEvent(e *event.Event) {
	d := ts.cache.descriptor(e.Scope)
	if d == nil || admits(d, e) != nil {
		ts.peer.Logger.Warn("dropped a stored event that no stored version of its topic admits", "event", e.ID)
		ts.peer.Delete(blocksPath + e.ID.String())
		return
	}
	ts.cache.addEvent(event.Copy{Event: e}, d).retained = true
	if t := ts.topics.Get(d.TreeName()); t != nil {
		t.heads.advance(headOf(e), false)
	}
}
