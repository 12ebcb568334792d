package contract

import (
	"cmp"
	"crypto/sha256"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// ID names a peer.
type ID = peer.ID

// Key is a DHT key before hashing: the bytes of a CID or of a peer's ID.
type Key string

// Point is a place in Kademlia's key space.
type Point [sha256.Size]byte

// Point returns the key's place, as go-libp2p-kad-dht computes it.
func (k Key) Point() Point { return sha256.Sum256([]byte(k)) }

// PointOf returns a peer's place.
func PointOf(id ID) Point { return Key(id).Point() }

// Compare is negative if a is closer to p than b is, and zero only if a == b.
func (p Point) Compare(a, b Point) int {
	for i := range p {
		if a[i] != b[i] {
			return cmp.Compare(a[i]^p[i], b[i]^p[i])
		}
	}
	return 0
}

// Closer reports whether peer a is strictly closer to p than peer b.
func (p Point) Closer(a, b ID) bool { return p.Compare(PointOf(a), PointOf(b)) < 0 }

// Sort orders peers closest to p first and removes repeats, in place.
func (p Point) Sort(peers []ID) []ID {
	type placed struct {
		id ID
		at Point
	}
	all := make([]placed, len(peers))
	for i, id := range peers {
		all[i] = placed{id, PointOf(id)}
	}
	slices.SortFunc(all, func(a, b placed) int { return p.Compare(a.at, b.at) })
	for i := range all {
		peers[i] = all[i].id
	}
	return slices.Compact(peers)
}
