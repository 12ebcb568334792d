package tree

import "github.com/smartpubsub/smartpubsub/overlay"

// queuedLookup waits for its turn among the forest's maxLookups.
type queuedLookup struct {
	key    overlay.Key
	lookup *regionLookup
}

// lookUp asks the network for the peers closest to the key.
func (t *Tree) lookUp() {
	if t.looking {
		return
	}
	l := &regionLookup{}
	if t.forest.regions != nil {
		l = t.forest.lookupOf(t)
	}
	t.looking, l.waiting = true, append(l.waiting, t)
	t.forest.runLookup(t.key, l)
}

func (f *Forest) runLookup(key overlay.Key, l *regionLookup) {
	if !l.running {
		l.running, f.queued = true, append(f.queued, queuedLookup{key, l})
		f.startLookups()
	}
}

func (f *Forest) startLookups() {
	for ; f.lookups < maxLookups && len(f.queued) > 0; f.lookups++ {
		next := f.queued[0]
		f.queued = f.queued[1:]
		f.host.Lookup(next.key, func(peers []overlay.ID) {
			f.lookups--
			f.startLookups()
			waiting := next.lookup.waiting
			*next.lookup = regionLookup{peers: peers, done: f.host.Now()}
			for _, t := range waiting {
				if !f.host.Stopped {
					t.onLookedUp(peers)
				}
			}
		})
	}
}

func (t *Tree) onLookedUp(peers []overlay.ID) {
	t.looking, t.looked = false, t.forest.host.Now()
	t.Hint(peers...)
	t.attach()
	t.answerAskers()
	if t.asking == "" {
		t.locate()
	}
}
