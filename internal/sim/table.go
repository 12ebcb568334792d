package sim

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// placeOf returns the first 64 bits of the key's Point. They order peers as all
// 256 do, unless two share them: once in 10^11 networks of 10,000 nodes.
func placeOf(key contract.Key) uint64 {
	point := key.Point()
	return binary.BigEndian.Uint64(point[:])
}

// table is a set of servers, sorted by place. So every subtree of the key
// space, and thus every bucket, is a stretch of it.
type table []entry

// entry holds no pointer, which spares the collector millions of them.
type entry struct {
	place uint64
	node  int32 // its index
	life  int32 // the incarnation last heard from
}

func (n *Node) entry() entry { return entry{n.place, n.index, n.life} }

// from returns the index of the first entry at or after the place.
func (t table) from(place uint64) int {
	low, high := 0, len(t)
	for low < high {
		if mid := (low + high) / 2; t[mid].place < place {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low
}

func (t table) find(n *Node) *entry {
	if i := t.from(n.place); i < len(t) && t[i].node == n.index {
		return &t[i]
	}
	return nil
}

func (t *table) insert(e entry) { *t = slices.Insert(*t, t.from(e.place), e) }

func (t *table) remove(n *Node) {
	if t.find(n) != nil {
		i := t.from(n.place)
		*t = slices.Delete(*t, i, i+1)
	}
}

const topBit uint64 = 1 << 63

// sharedBits returns the length of the prefix that two places have in common.
func sharedBits(a, b uint64) int { return bits.LeadingZeros64(a ^ b) }

// bucket returns the entries that share exactly depth bits with own.
func (t table) bucket(own uint64, depth int) table {
	bit := topBit >> depth
	t = t[t.from((own^bit)&^(bit-1)):]
	if last := (own ^ bit) | (bit - 1); last+1 != 0 {
		t = t[:t.from(last+1)]
	}
	return t
}

// depth returns the depth of the deepest bucket with an entry, or -1.
func (t table) depth(own uint64) int {
	for e := range t.byDistance(own) {
		if e.place != own {
			return sharedBits(own, e.place)
		}
	}
	return -1
}

// byDistance yields the entries, closest to the target first.
func (t table) byDistance(target uint64) iter.Seq[entry] {
	return func(yield func(entry) bool) { t.walk(target, yield) }
}

func (t table) walk(target uint64, yield func(entry) bool) bool {
	if len(t) == 0 {
		return true
	}
	first, last := t[0].place, t[len(t)-1].place
	if first == last {
		return yield(t[0]) && t[1:].walk(target, yield)
	}
	bit := topBit >> sharedBits(first, last)
	split := t.from(last &^ (bit - 1))
	near, far := t[:split], t[split:]
	if target&bit != 0 {
		near, far = far, near
	}
	return near.walk(target, yield) && far.walk(target, yield)
}

// converged returns the routing table of a node that has met all of t: up to
// k of each bucket, drawn by Floyd's sampling.
func (t table) converged(own uint64, k int, random *rand.Rand) table {
	var peers table
	var drawn []int
	for depth := range t.depth(own) + 1 {
		bucket := t.bucket(own, depth)
		drawn = drawn[:0]
		for last := max(len(bucket)-k, 0); last < len(bucket); last++ {
			i := random.IntN(last + 1)
			if slices.Contains(drawn, i) {
				i = last
			}
			drawn = append(drawn, i)
			peers.insert(bucket[i])
		}
	}
	return peers
}
