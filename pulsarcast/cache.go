package pulsarcast

import (
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// blockOverhead is about what a decoded block takes beside its bytes.
const blockOverhead = 700

// cached is a descriptor, or an event that keeps the rules of its descriptor.
type cached struct {
	id         cid.Cid
	descriptor *event.Descriptor
	event      *event.Event // nil for a descriptor
	hops       int
	// rejected is set if the validator objected to a fetched event.
	rejected bool
	// omitted is set if only the event's header is known: see sieve.
	omitted bool
	// retained is set once this node has held it as the root or a backup.
	retained bool
	// stored is when it last went to the DHT, as far as is known.
	stored time.Time
	added  time.Time // to the cache
}

func (b *cached) block() []byte {
	if b.event != nil {
		return b.event.Block
	}
	return b.descriptor.Block
}

func (b *cached) size() int { return len(b.block()) + blockOverhead }

// request identifies an event whatever its seal.
type request struct {
	source event.Source
	seq    uint64
}

func requestOf(e *event.Event) request { return request{e.Source(), e.Seq} }

// blockCache is the blocks that a node has seen lately, of all topics. The
// first in is the first out.
type blockCache struct {
	*Topics
	blocks overlay.Map[cid.Cid, *cached]
	sealed map[request]*cached
	bytes  int
}

func (c *blockCache) get(id cid.Cid) *cached {
	if b := c.blocks.Get(id); b != nil {
		return b
	}
	return c.archive.get(id)
}

func (c *blockCache) descriptor(id cid.Cid) *event.Descriptor {
	if b := c.get(id); b != nil && b.event == nil {
		return b.descriptor
	}
	return nil
}

// cachedEvent returns an event of the topic, or nil.
func (t *topic) cachedEvent(id cid.Cid) *cached {
	if b := t.cache.get(id); b != nil && t.owns(b) {
		return b
	}
	return nil
}

func (t *topic) owns(b *cached) bool { return b.event != nil && b.descriptor.TreeName() == t.tree.Name }

// sealedEvent returns what a request was published as, or nil.
func (t *topic) sealedEvent(r request) *cached {
	if b := t.cache.sealed[r]; b != nil && t.owns(b) && !b.rejected {
		return b
	}
	return nil
}

// addDescriptor also renews a descriptor's place, so that those in use stay.
func (c *blockCache) addDescriptor(d *event.Descriptor) *cached {
	b := c.blocks.Get(d.ID)
	if b == nil {
		return c.add(&cached{id: d.ID, descriptor: d})
	}
	c.blocks.Delete(d.ID)
	c.blocks.Set(d.ID, b)
	return b
}

func (c *blockCache) addEvent(e event.Copy, d *event.Descriptor) *cached {
	if b := c.blocks.Get(e.ID); b != nil {
		return b
	}
	b := c.add(&cached{id: e.ID, descriptor: d, event: e.Event, hops: e.Hops})
	if r := requestOf(e.Event); e.Seal != nil && c.sealed[r] == nil {
		c.sealed[r] = b
	}
	c.addDescriptor(d)
	return b
}

func (c *blockCache) add(b *cached) *cached {
	b.added = c.peer.Now()
	c.blocks.Set(b.id, b)
	for c.bytes += b.size(); c.bytes > c.config.CacheBytes; {
		_, oldest := c.blocks.Oldest()
		c.remove(oldest)
	}
	return b
}

func (c *blockCache) remove(b *cached) {
	c.blocks.Delete(b.id)
	c.bytes -= b.size()
	if b.event != nil && c.sealed[requestOf(b.event)] == b {
		delete(c.sealed, requestOf(b.event))
	}
	if b.retained && c.peer.Durable() {
		c.peer.Delete(blocksPath + b.id.String())
	}
}

// appendDescriptors adds the descriptors that the copies name, except for one that the
// receiver knows.
func (c *blockCache) appendDescriptors(blocks [][]byte, copies []event.Copy, known *event.Descriptor) [][]byte {
	var added []cid.Cid
	for _, e := range copies {
		if (known != nil && e.Scope == known.ID) || slices.Contains(added, e.Scope) {
			continue
		}
		added = append(added, e.Scope)
		if d := c.descriptor(e.Scope); d != nil {
			blocks = append(blocks, d.Block)
		} else if b := c.get(e.ID); b != nil {
			blocks = append(blocks, b.descriptor.Block)
		}
	}
	return blocks
}

func (c *blockCache) bytesByTopic() map[string]int64 {
	bytes := map[string]int64{}
	for _, b := range c.blocks.All() {
		bytes[b.descriptor.TreeName()] += int64(len(b.block()))
	}
	return bytes
}
