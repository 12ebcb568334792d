package scoutsubs

import (
	"time"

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

	// loaded is set from when the log has been read until the tree sleeps. Messages
	// and calls that come before wait in unread and whenLoaded.
	loaded     bool
	unread     []postponed
	whenLoaded []func()
	used       time.Time // by the last message or call
	pending    int       // reads, syncs and drafts

	// As a member of the tree, the node has one feed in, and routes out.
	feed      *feed
	forwarder forwarder
	// fetching holds the followers that wait for a page, by the ID of their request.
	fetching overlay.Map[uint64, *follower]

	outbox     outbox      // as an author
	holder     holder      // of a copy of the log
	puller     puller      // of what that copy lacks
	repairer   repairer    // of what it can't read
	rendezvous *rendezvous // nil unless the node is the root
}

// newTree wakes a tree. It handles no message until its log has been read.
func newTree(p *Protocol, base *tree.Tree) *attributeTree {
	t := &attributeTree{Tree: base, p: p, peer: p.peer}
	t.feed = newFeed(t)
	t.forwarder.attributeTree, t.outbox.attributeTree, t.holder.attributeTree, t.puller.attributeTree, t.repairer.attributeTree = t, t, t, t, t
	t.holder.log = p.store.Open(base.Point(), base.Name, func() {
		t.loaded = true
		t.touch()
		p.replay(t.unread)
		for _, f := range t.whenLoaded {
			f()
		}
		t.unread, t.whenLoaded = nil, nil
	})
	return t
}

// once calls f when the log has been read.
func (t *attributeTree) once(f func()) {
	if t.loaded {
		f()
	} else {
		t.whenLoaded = append(t.whenLoaded, f)
	}
}

// serves reports whether the node is the rendezvous, and if not shows a peer the way.
func (t *attributeTree) serves(peer overlay.ID) bool {
	t.TryRoot()
	return t.Serves(peer)
}

func (t *attributeTree) tracked() bool { return !t.p.config.Untracked }

func (t *attributeTree) send(to overlay.ID, m *wire.Scout, copies ...event.Copy) {
	t.p.send(to, t.Name, m, copies...)
}

// stayInTree keeps the node in the tree for the routes that the forest doesn't know of.
func (fw *forwarder) stayInTree() { fw.Subscribe(fw.locals+fw.bridges > 0) }

// touch has step run at the end of the turn.
func (t *attributeTree) touch() {
	if t.loaded {
		t.p.dirty.Add(t, &t.dirty)
	}
}

// step does what the messages, calls and timers of a turn have made possible.
func (t *attributeTree) step() {
	t.puller.step()
	t.repairer.step()
	if t.rendezvous != nil {
		t.rendezvous.stepTakeover()
		t.rendezvous.stepLookups()
	}
	t.stepFeed()
	t.forwarder.step()
	if t.rendezvous != nil {
		t.rendezvous.stepReplicas()
	}
	t.holder.step()
	t.outbox.step()
}

func (t *attributeTree) tick(now time.Time) {
	t.Keep() // putToSleep decides when the forest forgets it.
	if !t.loaded || (now.Sub(t.used) > shortIdle && t.outbox.rounds == 0 && t.idle() && (t.rendezvous == nil || len(t.rendezvous.suspect) == 0)) {
		return
	}
	t.repairer.tick(now)
	if t.puller.tick(); t.holder.offering {
		t.touch()
	}
	if t.rendezvous != nil {
		t.rendezvous.tick(now)
	}
	t.feed.onTick(now)
	t.forwarder.tick(now)
	t.outbox.tick(now)
	t.forwarder.copyTable()
}

// askAgain repeats every request that is meant for the rendezvous.
func (t *attributeTree) askAgain() {
	t.outbox.queue.Rewind("")
	t.holder.offering = t.holder.offering || t.holder.offeredTo != ""
	for _, f := range t.fetching.All() {
		f.request.to = ""
		f.request.retry.Stop()
		f.reader.wake()
	}
	t.touch()
}

func (t *attributeTree) reset(peer overlay.ID) {
	t.feed.doubt(peer)
	asked := t.outbox.queue.To() == peer || t.holder.offeredTo == peer
	for _, f := range t.fetching.All() {
		asked = asked || f.request.to == peer
	}
	if asked {
		t.askAgain()
	}
	for _, r := range t.forwarder.routes.All() {
		if r.receiver() == peer {
			r.window.Forget()
			t.forwarder.probe(r)
		}
	}
	t.forwarder.backupsStale = true
	t.puller.reset(peer)
	t.repairer.reset(peer)
	if t.rendezvous != nil {
		t.rendezvous.reset(peer)
	}
}

func (t *attributeTree) down(peer overlay.ID) {
	t.puller.finish(peer, false)
	t.holder.pulls.Delete(peer)
	t.feed.doubt(peer)
	for _, r := range t.forwarder.routes.All() {
		switch {
		case r.receiver() != peer:
		case r.bridged():
			if !t.forwarder.bridge(r) {
				t.forwarder.removeRoute(r)
			}
		case r.shortcut != nil:
			t.forwarder.abandonShortcut(r)
		}
	}
	// Whoever waits for the rendezvous now looks for its successor.
	if t.outbox.queue.To() == peer || t.holder.offeredTo == peer || t.fetching.Len() > 0 {
		t.askAgain()
	}
	if t.rendezvous != nil {
		t.rendezvous.down(peer)
	}
}

// congested reports whether the link to a peer has no room for more events. If
// so, resume follows once it has.
func (t *attributeTree) congested(peer overlay.ID) bool {
	return t.p.congestion.Blocks(t.peer.Env, t, peer)
}

func (t *attributeTree) resume() {
	for _, r := range t.forwarder.routes.All() {
		if r.owed && !r.window.Full() {
			t.forwarder.probe(r)
		}
	}
	t.touch()
}
