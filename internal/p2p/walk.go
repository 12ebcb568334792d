package p2p

import (
	"context"
	"slices"
	"time"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// parallelism is Kademlia's alpha.
const parallelism = 3

// walk is Kademlia's iterative lookup. It ends when the closest peers that it
// knows of have answered, not counting the failed and the slow.
type walk struct {
	kad *kademlia
	key contract.Key
	// width is how many of the closest must answer.
	width int
	// neighbours is how many of the closest should learn of this node. Once those
	// within width have answered, the walk asks the rest of them, leaving out any
	// for which shouldAsk, if set, is false.
	neighbours int
	shouldAsk  func(peer.ID) bool
	// missing, if set, is a peer whose addresses are wanted. It is not asked.
	missing peer.ID
	// found, if set, is given each copy of the key's value, and ends the walk by
	// reporting true.
	found func(value []byte) bool

	point      contract.Point
	candidates []*candidate // closest first
	asked      int
	answered   int
	slowRounds int // the calls of markSlow that marked a peer
}

type candidate struct {
	id    peer.ID
	point contract.Point
	addrs [][]byte // parsed only if needed
	state candidateState
	since time.Time // when it was asked
	// maybeClient keeps the peer out of the result unless it has answered.
	maybeClient bool
}

type candidateState int

const (
	unasked candidateState = iota
	awaited
	slow
	answered
	unreachable
)

type reply struct {
	from   *candidate
	answer *dhtpb.Message // nil if the request failed
}

func (w *walk) run(ctx context.Context) {
	w.point = w.key.Point()
	for _, p := range w.kad.table.closest(w.key, max(w.kad.bucket, w.width)) {
		w.add(p, nil)
	}
	kind := dhtpb.Message_FIND_NODE
	if w.found != nil {
		kind = dhtpb.Message_GET_VALUE
	}
	query := w.kad.query(kind, w.key)
	replies, over := make(chan reply), make(chan struct{})
	defer close(over)
	tick := time.NewTicker(slowCheckEvery)
	defer tick.Stop()
	for ctx.Err() == nil {
		ask, finished := w.plan()
		if finished {
			return
		}
		for _, c := range ask {
			w.ask(c, query, replies, over)
		}
		select {
		case r := <-replies:
			if w.take(r) {
				return
			}
		case <-tick.C:
			w.markSlow()
		case <-ctx.Done():
		}
	}
}

// plan chooses whom to ask now.
func (w *walk) plan() (ask []*candidate, finished bool) {
	ask, waiting := w.pending(w.width, nil)
	room := parallelism
	if len(ask)+waiting == 0 && w.answered > 0 {
		// Neighbours are asked only now that the walk has converged. Earlier, the
		// closest known peers were not the real ones, and each would cost a connection.
		ask, waiting = w.pending(w.neighbours, w.shouldAsk)
		room = w.neighbours
	}
	ask = ask[:max(0, min(len(ask), room-waiting, maxAsked-w.asked))]
	// While nobody has answered, the whole network may be slow, so wait for the slow.
	awaitSlow := w.answered == 0 && slices.ContainsFunc(w.candidates, func(c *candidate) bool { return c.state == slow })
	return ask[:max(0, min(len(ask), w.kad.room()))], len(ask)+waiting == 0 && !awaitSlow
}

// pending returns the peers still to ask, and the number being awaited, among the
// n closest that are neither slow nor unreachable.
func (w *walk) pending(n int, wanted func(peer.ID) bool) (ask []*candidate, waiting int) {
	for _, c := range w.candidates {
		if c.state == slow || c.state == unreachable {
			continue
		}
		if n--; n < 0 {
			break
		}
		if c.state == awaited {
			waiting++
		} else if c.state == unasked && (wanted == nil || wanted(c.id)) {
			ask = append(ask, c)
		}
	}
	return ask, waiting
}

// ask sends the query to a candidate. The request outlives the walk, because its
// failure is what evicts a dead peer, and cancelling it would cost a live peer
// its stream.
func (w *walk) ask(c *candidate, query *dhtpb.Message, replies chan<- reply, over <-chan struct{}) {
	w.asked++
	c.state, c.since = awaited, time.Now()
	w.learn(c)
	// A peer's requests are sent one at a time, so this one can't be quicker than those before.
	c.since = c.since.Add(-w.kad.pending.longestWait(c.id))
	done := w.kad.pending.add(c.id)
	w.kad.group.start(func() {
		answer, _ := w.kad.request(w.kad.group.ctx, c.id, query)
		done()
		select {
		case replies <- reply{c, answer}:
		case <-over:
		}
	})
}

// take records a reply, and reports whether the reply ends the walk.
func (w *walk) take(r reply) bool {
	if r.answer == nil {
		r.from.state = unreachable
		return false
	}
	r.from.state = answered
	w.answered++
	if record := r.answer.GetRecord(); record != nil && w.found != nil && w.found(record.GetValue()) {
		return true
	}
	closer := r.answer.GetCloserPeers()
	for _, p := range closer[:min(len(closer), 2*w.kad.bucket)] {
		if id, ok := parseID(p.GetId()); ok {
			w.add(id, p.GetAddrs())
		}
	}
	return false
}

// markSlow stops waiting for overdue requests, so that other peers are asked.
func (w *walk) markSlow() {
	// Latency is learnt from answers, so it misses an overload that stops them all.
	// The node's own lag covers that case.
	threshold := max(w.kad.latency.slowAfter(), w.kad.timeouts.underLoad(0))
	if w.answered == 0 {
		// Silence all round suggests congestion, which more requests make worse.
		threshold <<= min(w.slowRounds, 4)
	}
	passed := false
	for _, c := range w.candidates {
		if c.state == awaited && time.Since(c.since) >= threshold {
			c.state, passed = slow, true
		}
	}
	if passed {
		w.slowRounds++
	}
}

func (w *walk) add(id peer.ID, addrs [][]byte) {
	switch {
	case id == w.kad.host.ID():
		return
	case id == w.missing:
		w.kad.book.remember(id, parseAddrs(addrs))
		return
	case id == peer.ID(w.key) && len(addrs) > 0:
		// The library answers with the peer that the key names even if that is a
		// client.
		if !w.kad.table.isServer(id) {
			w.insert(id, addrs).maybeClient = true
			return
		}
	}
	w.insert(id, addrs)
}

func (w *walk) insert(id peer.ID, addrs [][]byte) *candidate {
	point := contract.PointOf(id)
	i, known := slices.BinarySearchFunc(w.candidates, point, func(c *candidate, p contract.Point) int {
		return w.point.Compare(c.point, p)
	})
	if !known {
		w.candidates = slices.Insert(w.candidates, i, &candidate{id: id, point: point})
	}
	c := w.candidates[i]
	if c.addrs == nil {
		c.addrs = addrs
	}
	return c
}

// learn stores a candidate's addresses, so that it can be dialled.
func (w *walk) learn(c *candidate) {
	if len(c.addrs) > 0 && !w.kad.book.connected(c.id) {
		w.kad.book.remember(c.id, parseAddrs(c.addrs))
	}
}

// closest returns up to n of the peers found, ready to be dialled. The slow are
// among them: to leave out a live peer could make a second root.
func (w *walk) closest(n int) (peers []peer.ID) {
	for _, c := range w.candidates {
		if len(peers) < n && c.state != unreachable && (!c.maybeClient || c.state == answered) {
			w.learn(c)
			peers = append(peers, c.id)
		}
	}
	return peers
}
