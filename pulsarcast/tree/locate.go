package tree

import (
	"slices"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// directions is how many closer peers an answer names, in case some are down.
	directions = 3
	// Askers past maxAskers hear nothing, and ask again.
	maxAskers = 1024
)

// Root returns the root, which may be the node itself. If it isn't known, Root
// returns "" and Owner.RootFound follows. Call it on every tick while waiting
// for the root's answer to a request, so that its failure is noticed.
//
// The root is found by asking ever closer peers, which takes a few messages
// where a DHT lookup takes dozens, and is remembered.
func (t *Tree) Root() overlay.ID {
	t.Keep()
	switch {
	case t.root:
		return t.forest.host.Self()
	case t.found != "":
		t.forest.host.Links.Watch(t.found)
		return t.found
	case !t.wanted:
		if t.forest.regions != nil {
			if t.found = t.knownRoot(); t.found != "" {
				return t.Root()
			}
		}
		t.wanted = true
		t.locate()
	}
	if t.root {
		return t.forest.host.Self()
	}
	return ""
}

// Locating reports whether a question about the root awaits its answer.
func (t *Tree) Locating() bool { return t.asking != "" }

// Serves reports whether the node is the root, for a request that a peer sent
// to the root. If not, the peer is shown the way, and its Owner.RootFound follows.
func (t *Tree) Serves(peer overlay.ID) bool {
	if !t.root && peer != t.forest.host.Self() {
		t.answer(peer)
	}
	return t.root
}

// locate asks the closest peer known, if the root is wanted.
func (t *Tree) locate() {
	t.asking = ""
	if !t.wanted {
		return
	}
	host := t.forest.host
	t.retry.Sent(host.Now())
	closer := t.closer()
	if len(closer) == 0 {
		t.confirm()
		return
	}
	m := &wire.Locate{}
	for _, id := range t.known() {
		if !host.Links.IsDown(id) {
			break
		}
		m.Down = append(m.Down, []byte(id))
	}
	if len(m.Down) > 0 {
		t.CheckNeighbours()
	}
	t.asking = closer[0]
	host.Links.Watch(t.asking)
	t.send(t.asking, &wire.Tree{Body: &wire.Tree_Locate{Locate: m}})
}

func (t *Tree) onLocate(from overlay.ID, m *wire.Locate) {
	if len(m.Down) > 0 {
		for _, id := range t.closer() {
			if slices.ContainsFunc(m.Down, func(down []byte) bool { return overlay.ID(down) == id }) {
				t.forest.host.Links.Check(id)
			}
		}
	}
	t.answer(from)
}

func (t *Tree) answer(asker overlay.ID) {
	if !slices.Contains(t.askers, asker) && len(t.askers) < maxAskers {
		t.askers = append(t.askers, asker)
	}
	t.answerAskers()
}

func (t *Tree) answerAskers() {
	if len(t.askers) == 0 {
		return
	}
	var closer []overlay.ID
	if !t.root {
		if closer = t.closer(); len(closer) == 0 {
			t.confirm()
			return
		}
	}
	answer := &wire.Located{Closer: t.forest.host.Contacts(closer[:min(len(closer), directions)])}
	if t.root && t.forest.regions != nil {
		answer.Region = new(t.forest.occupiedBuckets())
	}
	for _, asker := range t.askers {
		t.send(asker, &wire.Tree{Body: &wire.Tree_Located{Located: answer}})
	}
	t.askers = nil
}

func (t *Tree) onLocated(from overlay.ID, m *wire.Located) {
	if from != t.asking && from != t.found {
		return
	}
	if t.forest.regions != nil {
		t.forest.regions.noteRegion(from, m)
	}
	if len(m.Closer) == 0 {
		t.settle(from)
		return
	}
	t.found, t.wanted, t.asking = "", true, ""
	t.Hint(t.forest.host.LearnAll(m.Closer)...)
	// If it named only peers that are down, it needs a tick to see that too.
	if closer := t.closer(); len(closer) == 0 || closer[0] != from {
		t.locate()
	}
}

func (t *Tree) settle(root overlay.ID) {
	t.found, t.wanted, t.asking = root, false, ""
	t.retry.Stop()
	t.forest.owner.RootFound(t)
}

func (t *Tree) tickLocate() {
	if t.asking != "" && !t.retry.Due(t.forest.host) {
		t.forest.host.Links.Watch(t.asking)
	} else {
		t.locate()
	}
}
