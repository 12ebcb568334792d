package event

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// An author signs the events that wait at one moment together: it signs the root of a
// Merkle tree over them, and each event carries that signature and its own path.
const (
	// MaxBatch is the most events that share a signature. Twice as many would save
	// each event next to no time, and cost it one more node.
	MaxBatch  = 1 << maxLevels
	maxLevels = 7
	// nodeBytes puts a collision at 2^96 tries, and lets two nodes be hashed as one block.
	nodeBytes = 24
	// nodeMark starts what is hashed for an inner node. A leaf starts with batchedHeader,
	// so neither can pass for the other.
	nodeMark     = 1
	purposeBatch = "batch"
)

// node is a hash in a batch's tree.
type node [nodeBytes]byte

func join(left, right node) node {
	var pair [1 + 2*nodeBytes]byte
	pair[0] = nodeMark
	copy(pair[1:], left[:])
	copy(pair[1+nodeBytes:], right[:])
	sum := sha256.Sum256(pair[:])
	return node(sum[:])
}

// proof ties an event to the signature of its batch. It has the event's index; the
// nodes beside its path, from the leaf up; the number of events; and the signature.
// Neighbours thus end alike, which messages and disks make use of.
type proof []byte

const proofTail = 1 + ed25519.SignatureSize

func (p proof) index() int { return int(p[0]) }
func (p proof) count() int { return int(p[len(p)-proofTail]) }

// proofSize counts no node for a level at which the path has the odd one out.
func proofSize(index, count int) int {
	size := 1 + proofTail
	for ; count > 1; index, count = index/2, (count+1)/2 {
		if index^1 < count {
			size += nodeBytes
		}
	}
	return size
}

func (p proof) check() error {
	if len(p) <= proofTail || p.count() < 2 || p.count() > MaxBatch || p.index() >= p.count() || len(p) != proofSize(p.index(), p.count()) {
		return errors.New("a malformed proof")
	}
	return nil
}

// signedBatch is what an event's proof comes to. It is equal for the events of one batch.
type signedBatch struct {
	author overlay.ID
	root   node
	tail   [proofTail]byte
}

// climber follows the paths of a series of events. Neighbours in a batch soon come to the
// same node with the same rest of a proof, and from there on the result is the same.
type climber struct {
	last    *Event
	reached [maxLevels]node // by last, at each level
}

// climb returns what the event's proof comes to, or false if that is as for the last event.
func (c *climber) climb(e *Event) (b signedBatch, differs bool) {
	last, at, path := c.last, e.leaf, e.proof[1:]
	c.last = e
	for level, count := 0, e.proof.count(); count > 1; level, count = level+1, (count+1)/2 {
		index := e.proof.index() >> level
		if last != nil && at == c.reached[level] && index == last.proof.index()>>level && bytes.HasSuffix(last.proof, path) && e.Author == last.Author {
			return b, false
		}
		switch c.reached[level] = at; {
		case index%2 == 1:
			at, path = join(node(path), at), path[nodeBytes:]
		case index+1 < count:
			at, path = join(at, node(path)), path[nodeBytes:]
		}
	}
	return signedBatch{e.Author, at, [proofTail]byte(path)}, true
}

func (b signedBatch) signed(network string) signedDigest {
	return signedDigest{b.author, signature{value: b.tail[1:]}, batchDigest(network, b.tail[0], b.root)}
}

// batchDigest covers the number of events, or else a path could fit trees of several sizes.
func batchDigest(network string, count byte, root node) []byte {
	return digest(network, purposeBatch, []byte{count}, root[:])
}

// Batched reports whether the event shares its signature with others. Such an event
// has version 2, which peers of the first release can't read.
func (e *Event) Batched() bool { return e.proof != nil }

// SignsBatches reports whether the author's key is of the one kind that Batch takes, Ed25519.
func (a *Author) SignsBatches() bool {
	_, inline := ed25519Key(a.env.Self())
	return inline
}

// Batch signs from 2 to MaxBatch events by content with one signature. They get the
// numbers from first on. It copies the payloads.
func (a *Author) Batch(contents []Content, session, first uint64) ([]*Event, error) {
	count := len(contents)
	if count < 2 || count > MaxBatch || !a.SignsBatches() {
		return nil, fmt.Errorf("signing %d events together: it takes 2 to %d, and an Ed25519 key", count, MaxBatch)
	}
	events, tree := make([]*Event, count), make([]node, count, 2*count+8)
	now := overlay.TimeOfDay(a.env)
	for i, c := range contents {
		if err := c.Check(); err != nil {
			return nil, err
		}
		if c.Scope.Defined() || len(c.Parents) > 0 {
			return nil, errors.New("an event of a topic or a group can't share a signature")
		}
		events[i] = newBatched(Source{a.env.Self(), session}, first+uint64(i), now, c, proofSize(i, count))
		tree[i] = events[i].leaf
	}
	// Each level of the tree follows the one below it.
	for level := tree; len(level) > 1; level = tree[len(tree)-(len(level)+1)/2:] {
		for i := 0; i < len(level); i += 2 {
			if i+1 < len(level) {
				tree = append(tree, join(level[i], level[i+1]))
			} else {
				tree = append(tree, level[i])
			}
		}
	}
	value, err := a.env.Sign(batchDigest(a.network, byte(count), tree[len(tree)-1]))
	if err != nil {
		return nil, fmt.Errorf("signing: %w", err)
	}
	for i, e := range events {
		p := append(e.proof[:0], byte(i))
		for level, index, width := tree, i, count; width > 1; level, index, width = level[width:], index/2, (width+1)/2 {
			if index^1 < width {
				p = append(p, level[index^1][:]...)
			}
		}
		e.proof = append(append(p, byte(count)), value...)
		e.ID = BlockID(e.Block)
	}
	return events, nil
}
