package p2p

import (
	"context"
	"slices"
	"time"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// parallelism is Kademlia's alpha.
	parallelism = 3
	// maxAsked ends a walk among peers that keep inventing closer ones.
	maxAsked = 256
)

// walk is Kademlia's iterative lookup. It ends when the closest peers that it
// knows of have answered, not counting the failed and the slow.
type walk struct {
	env *Env
	key overlay.Key
	// width is how many of the closest must answer.
	width int
	// neighbours is how many of the closest are to meet this node. Once those
	// within width have answered, the walk asks the others for which meet is true.
	neighbours int
	meet       func(peer.ID) bool
	// missing, if set, is a peer whose addresses are wanted. It is not asked.
	missing peer.ID
	// found, if set, is given each copy of the key's value, and ends the walk by
	// reporting true.
	found func(value []byte) bool

	point      overlay.Point
	candidates []*candidate // closest first
	asked      int
	answered   int
	slowRounds int
}

type candidate struct {
	id    peer.ID
	point overlay.Point
	addrs [][]byte // parsed only if needed
	state candidateState
	since time.Time // it was asked
	// doubtful says that it may be a client, until it answers.
	doubtful bool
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
	for _, p := range w.env.Closest(w.key, max(w.env.config.Bucket, w.width)) {
		w.add(p, nil)
	}
	kind := dhtpb.Message_FIND_NODE
	if w.found != nil {
		kind = dhtpb.Message_GET_VALUE
	}
	query := w.env.query(kind, w.key)
	replies, over := make(chan reply), make(chan struct{})
	defer close(over)
	tick := time.NewTicker(minPatience / 4)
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
			w.passOverSlow()
		case <-ctx.Done():
		}
	}
}

// plan chooses whom to ask now.
func (w *walk) plan() (ask []*candidate, finished bool) {
	ask, waiting := w.pending(w.width, nil)
	room := parallelism
	if len(ask)+waiting == 0 && w.answered > 0 {
		// Not before: on the way here each would have been a wasted connection.
		ask, waiting = w.pending(w.neighbours, w.meet)
		room = w.neighbours
	}
	ask = ask[:max(0, min(len(ask), room-waiting, maxAsked-w.asked))]
	// With no answer at all, the slow ones may just be as far away as everyone.
	hopeful := w.answered == 0 && slices.ContainsFunc(w.candidates, func(c *candidate) bool { return c.state == slow })
	return ask, len(ask)+waiting == 0 && !hopeful
}

// pending looks at the n closest that are neither slow nor unreachable.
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

// ask lets the request outlive the walk: it is what evicts a dead peer, and
// cancelling it would cost a live one its stream.
func (w *walk) ask(c *candidate, query *dhtpb.Message, replies chan<- reply, over <-chan struct{}) {
	w.asked++
	c.state, c.since = awaited, time.Now()
	w.learn(c)
	w.env.crew.start(func() {
		answer, _ := w.env.request(w.env.ctx, c.id, query)
		select {
		case replies <- reply{c, answer}:
		case <-over:
		}
	})
}

// take reports whether the reply ends the walk.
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
	for _, p := range closer[:min(len(closer), 2*w.env.config.Bucket)] {
		if id, ok := parseID(p.GetId()); ok {
			w.add(id, p.GetAddrs())
		}
	}
	return false
}

func (w *walk) passOverSlow() {
	// The pace is learnt from answers, so it knows nothing of an overload that stops them.
	patience := max(w.env.kad.pace.patience(), overlay.Patience(w.env, 0))
	if w.answered == 0 {
		// Silence all round suggests congestion, which more requests make worse.
		patience <<= min(w.slowRounds, 4)
	}
	passed := false
	for _, c := range w.candidates {
		if c.state == awaited && time.Since(c.since) >= patience {
			c.state, passed = slow, true
		}
	}
	if passed {
		w.slowRounds++
	}
}

func (w *walk) add(id peer.ID, addrs [][]byte) {
	switch {
	case id == w.env.Self():
		return
	case id == w.missing:
		w.env.remember(id, parseAddrs(addrs))
		return
	case id == peer.ID(w.key) && len(addrs) > 0:
		// The library answers with the peer that the key names even if that is a
		// client.
		if server, _ := w.env.host.Peerstore().FirstSupportedProtocol(id, dhtProtocol(w.env.config.Network)); server == "" {
			w.insert(id, addrs).doubtful = true
			return
		}
	}
	w.insert(id, addrs)
}

func (w *walk) insert(id peer.ID, addrs [][]byte) *candidate {
	point := overlay.PointOf(id)
	i, known := slices.BinarySearchFunc(w.candidates, point, func(c *candidate, p overlay.Point) int {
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

func (w *walk) learn(c *candidate) {
	if len(c.addrs) > 0 && !w.env.connected(c.id) {
		w.env.remember(c.id, parseAddrs(c.addrs))
	}
}

// closest returns up to n of the peers found, ready to be dialled. The slow are
// among them: to leave out a live peer could make a second root.
func (w *walk) closest(n int) (peers []peer.ID) {
	for _, c := range w.candidates {
		if len(peers) < n && c.state != unreachable && (!c.doubtful || c.state == answered) {
			w.learn(c)
			peers = append(peers, c.id)
		}
	}
	return peers
}
