package vitis

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// position is a place on the ring. A peer's is the start of its Kademlia point,
// so the DHT's routing table holds good guesses at its ring neighbours.
type position uint64

func positionOf(id overlay.ID) position {
	point := overlay.PointOf(id)
	return position(binary.BigEndian.Uint64(point[:]))
}

// distance is the shorter way round.
func (a position) distance(b position) uint64 { return uint64(min(a-b, b-a)) }

// side is a direction on the ring.
type side int

const (
	ahead side = iota
	behind
)

// span is the way from a to b in one direction.
func (a position) span(b position, s side) uint64 {
	if s == ahead {
		return uint64(b - a)
	}
	return uint64(a - b)
}

// topicID is a hash of a topic's name, short because gossip carries many. Names
// that collide share their traffic, and subscribers still filter exactly.
type topicID uint32

func topicOf(name string) topicID {
	sum := sha256.Sum256([]byte(name))
	return topicID(binary.BigEndian.Uint32(sum[:]))
}

func (t topicID) distance(from position) uint64 { return from.distance(position(t) << 32) }

// topicsOf returns the topics on which an event travels: the names of all its
// attributes, since a subscription may route on any of them.
func topicsOf(attributes predicate.Predicate) []topicID {
	topics := make([]topicID, attributes.Len())
	for i := range topics {
		topics[i] = topicOf(attributes.At(i).Name())
	}
	slices.Sort(topics)
	return slices.Compact(topics)
}

// topicSet is a list of topics in ascending order, as it is on the wire.
type topicSet []uint32

func (s topicSet) has(t topicID) bool {
	_, found := slices.BinarySearch(s, uint32(t))
	return found
}

func (s topicSet) valid() bool {
	for i := 1; i < len(s); i++ {
		if s[i-1] >= s[i] {
			return false
		}
	}
	return len(s) <= maxTopics
}

// sketch rules out most topics that a set lacks, from one cache line.
type sketch [8]uint64

func sketchOf(set topicSet) (s sketch) {
	for _, t := range set {
		s[t/64%uint32(len(s))] |= 1 << (t % 64)
	}
	return s
}

func (s *sketch) mayHave(t topicID) bool { return s[uint32(t)/64%uint32(len(s))]&(1<<(t%64)) != 0 }

const intersectorBits = 4096

// intersector intersects one set with many others. Its bitmap rules out nearly all
// topics that aren't shared, without the unpredictable branches of a merge.
type intersector struct {
	set  topicSet
	bits [intersectorBits / 64]uint64
}

func newIntersector(set topicSet) (s intersector) {
	s.set = set
	for _, t := range set {
		s.bits[t%intersectorBits/64] |= 1 << (t % 64)
	}
	return s
}

// appendShared appends the indexes in the intersector's set of the topics in other.
func (s *intersector) appendShared(indexes []uint16, other topicSet) []uint16 {
	for _, t := range other {
		if s.bits[t%intersectorBits/64]&(1<<(t%64)) == 0 {
			continue
		}
		if i, found := slices.BinarySearch(s.set, t); found {
			indexes = append(indexes, uint16(i))
		}
	}
	return indexes
}
