package scoutsubs

import (
	"time"

	"github.com/smartpubsub/smartpubsub/filtertable"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// attributeTree is all that a node does for one attribute. Any of its parts may be idle.
type attributeTree struct {
	*tree.Tree
	p     *Protocol
	peer  *protocol.Peer
	dirty bool

	// As a member: one feed in, and routes out to children and subscriptions.
	feed    *feed
	routes  overlay.Map[routeID, *route]
	table   filtertable.Table[*route] // the active filters
	waiting []*route                  // have a pending interest
	touched []*route                  // have something to send
	matched []*route                  // scratch
	// changed says that the feed's filters or shortcut may no longer fit the
	// routes, and narrowed that some filter has gone.
	changed, narrowed bool
	locals, bridges   int // routes that no child stands behind
	lastLocal         uint64
	copyStale         bool // the table's backups are behind
	copied            bool // they hold something

	// fetching holds the followers that wait for a page, by request.
	fetching overlay.Map[uint64, *follower]

	// As an author, a holder of the log, and the rendezvous.
	outbox outbox
	holding
	term *term
}

func newTree(p *Protocol, base *tree.Tree) *attributeTree {
	t := &attributeTree{Tree: base, p: p, peer: p.peer}
	t.feed = newFeed(t)
	t.log.Evicted = t.evicted
	return t
}

func (t *attributeTree) tracked() bool { return !t.p.config.Untracked }

func (t *attributeTree) send(to overlay.ID, m *wire.Scout, copies ...event.Copy) {
	t.p.send(to, t.Name, m, copies...)
}

// hold keeps the node in the tree for the routes that the forest doesn't know of.
func (t *attributeTree) hold() { t.Subscribe(t.locals+t.bridges > 0) }

// touch has step run at the end of the turn.
func (t *attributeTree) touch() {
	if !t.dirty {
		t.dirty = true
		t.p.dirty = append(t.p.dirty, t)
	}
}

// step does what the messages, calls and timers of a turn have made possible.
func (t *attributeTree) step() {
	t.stepTakeover()
	t.stepFeed()
	if !t.tracked() {
		t.log.EvictTo(0) // the feed has read it
	}
	t.stepRoutes()
	t.stepReplicas()
	t.stepHolding()
	t.stepOutbox()
}

func (t *attributeTree) tick(now time.Time) {
	t.tickTerm(now)
	t.tickHolding(now)
	t.tickFeed(now)
	t.tickRoutes(now)
	t.tickOutbox(now)
	t.copyTable()
}

// askAgain repeats every request that is meant for the rendezvous.
func (t *attributeTree) askAgain() {
	t.outbox.rewind()
	t.offered = time.Time{}
	for _, f := range t.fetching.All() {
		f.request.to = ""
		f.reader.wake()
	}
	t.touch()
}

func (t *attributeTree) reset(peer overlay.ID) {
	t.feed.doubt(peer)
	asked := t.outbox.to == peer || t.offeredTo == peer
	for _, f := range t.fetching.All() {
		asked = asked || f.request.to == peer
	}
	if asked {
		t.askAgain()
	}
	for _, r := range t.routes.All() {
		if r.receiver() == peer {
			r.window.Forget()
			t.probe(r)
		}
	}
	t.copyStale = true
	t.resetTerm(peer)
}

func (t *attributeTree) down(peer overlay.ID) {
	t.feed.doubt(peer)
	for _, r := range t.routes.All() {
		switch {
		case r.receiver() != peer:
		case r.bridged():
			if !t.bridge(r) {
				t.removeRoute(r)
			}
		case r.shortcut != nil:
			t.abandonShortcut(r)
		}
	}
	// Whoever waits for the rendezvous now looks for its successor.
	if t.outbox.to == peer || t.offeredTo == peer || t.fetching.Len() > 0 {
		t.askAgain()
	}
	t.downTerm(peer)
}
