package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// As in go-libp2p-kad-dht, a lookup asks alpha peers at a time until the beta
// closest have answered, and then all the rest of the k closest.
const (
	alpha = 10
	beta  = 3
)

// lookup is an iterative search for the k servers closest to a place.
type lookup struct {
	target uint64
	block  contract.Key // if set, the search ends at a peer that has this block

	env        *env
	candidates []candidate // closest first
	found      []byte      // the block, if hasFound
	hasFound   bool
	timeout    *timer
	done       func() // nil once it has ended
}

type candidate struct {
	distance uint64
	node     int32
	state    progress
}

type progress uint8

const (
	heardOf progress = iota
	asked
	answered
	unreachable
)

func (e *env) Lookup(key contract.Key, done func([]contract.ID)) {
	l := &lookup{target: placeOf(key)}
	e.search(l, contract.LookupTimeout, func() {
		var ids []contract.ID
		for _, node := range l.closest() {
			ids = append(ids, node.id)
		}
		e.beginTurn()
		done(ids)
	})
}

// search runs a lookup, and calls done from a later event.
func (e *env) search(l *lookup, limit time.Duration, done func()) {
	l.env, l.done = e, done
	e.later(0, func() {
		l.timeout = e.later(limit, l.end)
		e.bootstrap()
		l.add(e.nearest(l.target, e.node))
		l.advance()
	})
}

// nearest returns the k closest peers in the table, other than the asker.
func (e *env) nearest(target uint64, asker *Node) []entry {
	t, k := *e.table(), e.net.config.Bucket
	peers := make([]entry, 0, min(k, len(t)))
	for known := range t.byDistance(target) {
		if known.node == asker.index {
			continue
		}
		if peers = append(peers, known); len(peers) == k {
			break
		}
	}
	return peers
}

func (l *lookup) position(place uint64) (int, bool) {
	return slices.BinarySearchFunc(l.candidates, place^l.target, func(c candidate, distance uint64) int {
		return cmp.Compare(c.distance, distance)
	})
}

func (l *lookup) add(peers []entry) {
	for _, p := range peers {
		if i, known := l.position(p.place); !known {
			l.candidates = slices.Insert(l.candidates, i, candidate{distance: p.place ^ l.target, node: p.node})
		}
	}
}

// advance asks the next peers, or ends the lookup if the k closest have answered.
func (l *lookup) advance() {
	rank, waiting, settled := 0, 0, true
	for i := 0; i < len(l.candidates) && rank < l.env.net.config.Bucket; i++ {
		c := &l.candidates[i]
		if c.state == unreachable {
			continue
		}
		if c.state == heardOf && (waiting < alpha || settled) {
			c.state = asked
			l.ask(l.env.net.nodes[c.node])
		}
		if c.state == asked {
			waiting++
			settled = settled && rank >= beta
		}
		rank++
	}
	if waiting == 0 {
		l.end()
	}
}

func (l *lookup) ask(server *Node) {
	var (
		closer   []entry
		block    []byte
		hasBlock bool
	)
	serve := func(at *env) int {
		closer = at.nearest(l.target, l.env.node)
		block, hasBlock = at.block(l.block)
		return len(closer)*peerBytes + len(block)
	}
	l.env.query(server, 0, serve, func(ok bool) {
		i, _ := l.position(server.place)
		switch {
		case l.done == nil:
		case !ok:
			l.candidates[i].state = unreachable
			l.advance()
		case hasBlock:
			l.found, l.hasFound = block, true
			l.end()
		default:
			l.candidates[i].state = answered
			l.add(closer)
			l.advance()
		}
	})
}

func (l *lookup) end() {
	done := l.done
	l.done = nil
	l.timeout.cancel()
	done()
}

// closest returns the best k that were not found unreachable.
func (l *lookup) closest() []*Node {
	var nodes []*Node
	for _, c := range l.candidates {
		if c.state != unreachable && len(nodes) < l.env.net.config.Bucket {
			nodes = append(nodes, l.env.net.nodes[c.node])
		}
	}
	return nodes
}
