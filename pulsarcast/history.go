package pulsarcast

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/btree"
	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// The bounds of a walk.
const (
	DefaultWalk  = 10_000
	MaxWalk      = 100_000
	maxWalkBytes = 256 << 20
)

// Walk says which part of a topic's history to fetch. The zero value is the
// last DefaultWalk events.
type Walk struct {
	// From is the events to walk back from. The default is the topic's heads.
	From []cid.Cid
	// Limit is the most events to fetch, up to MaxWalk.
	Limit int
	// Since leaves out earlier events, by their authors' clocks.
	Since time.Time
}

// History is the result of a walk.
type History struct {
	// Topic is the latest version.
	Topic *event.Descriptor
	// Events are signed and keep the topic's rules. Each comes after its parents.
	Events []*event.Event
	// More is where to go on from, if a bound ended the walk.
	More []cid.Cid
	// Missing is events that are linked to, and could not be had.
	Missing []cid.Cid
}

// walker visits a topic's DAG, newest event first.
type walker struct {
	t    *topic
	walk Walk
	done func(History, error)

	seen     map[cid.Cid]bool
	frontier *btree.BTreeG[*cached] // fetched, and not yet visited
	unasked  []fetchRequest
	fetching int
	visited  []*cached
	bytes    int // of the frontier and the visited
	result   History
	why      error // of the first missing event
	ended    bool
}

// History walks a topic's DAG back. If events are missing, done gets the rest
// and an error that wraps ErrGap. After cancel, done is not called.
func (ts *Topics) History(id cid.Cid, walk Walk, done func(History, error)) (cancel func(), err error) {
	if walk.Limit < 0 || walk.Limit > MaxWalk || len(walk.From) > MaxWalk {
		return nil, fmt.Errorf("a walk of %d events from %d: each must be from 0 to %d", walk.Limit, len(walk.From), MaxWalk)
	}
	walk.Limit, walk.From = cmp.Or(walk.Limit, DefaultWalk), slices.Clone(walk.From)
	const degree = 16
	w := &walker{walk: walk, done: done, seen: map[cid.Cid]bool{}, frontier: btree.NewG(degree, older)}
	ts.current(id, func(t *topic, err error) {
		if err == nil {
			w.start(t)
		} else if !w.ended {
			done(History{}, err)
		}
	})
	return func() { w.ended = true }, nil
}

func older(a, b *cached) bool {
	return cmp.Or(a.event.Time.Compare(b.event.Time), cmp.Compare(positionOf(a.event), positionOf(b.event)),
		cmp.Compare(a.id.KeyString(), b.id.KeyString())) < 0
}

func (w *walker) start(t *topic) {
	w.t, w.seen[t.latest.Topic] = t, true
	for _, id := range w.walk.From {
		w.reach(id, maxDepth)
	}
	if len(w.walk.From) == 0 {
		for _, h := range t.heads.newest() {
			if !time.UnixMilli(h.unixMilli).Before(w.walk.Since) {
				w.reach(h.id, h.seq)
			}
		}
	}
	w.advance()
}

func (w *walker) reach(id cid.Cid, depth uint64) {
	if w.seen[id] {
		return
	}
	w.seen[id] = true
	if b := w.t.cache.get(id); b != nil {
		w.found(id, b, nil)
	} else {
		w.unasked = append(w.unasked, fetchRequest{id: id, depth: min(depth, uint64(w.walk.Limit-len(w.visited)))})
	}
}

func (w *walker) found(id cid.Cid, b *cached, err error) {
	if err == nil && !w.t.owns(b) {
		err = errors.New("it is no event of this topic")
	}
	if err != nil {
		w.result.Missing = append(w.result.Missing, id)
		w.why = cmp.Or(w.why, fmt.Errorf("%s: %w", id, err))
	} else if !b.event.Time.Before(w.walk.Since) {
		w.frontier.ReplaceOrInsert(b)
		w.bytes += b.size()
	}
}

// advance visits events for as long as it is known which is the newest.
func (w *walker) advance() {
	for !w.ended {
		w.t.used = w.t.peer.Now()
		full := len(w.visited) >= w.walk.Limit || len(w.result.Missing) >= w.walk.Limit
		if !full {
			w.ask()
		}
		if w.fetching > 0 {
			return
		}
		if full || w.frontier.Len() == 0 {
			w.finish()
			return
		}
		b, _ := w.frontier.DeleteMax()
		w.visited = append(w.visited, b)
		if w.bytes >= maxWalkBytes {
			w.walk.Limit = len(w.visited)
		}
		for i, id := range allLinksOf(b.event) {
			if i == 0 {
				w.reach(id, positionOf(b.event)-1)
			} else {
				w.reach(id, maxDepth)
			}
		}
	}
}

func (w *walker) ask() {
	const parallel = maxFetching / 2 // The other half is left for repairs.
	for ; len(w.unasked) > 0 && w.fetching < parallel && w.bytes < maxWalkBytes; w.fetching++ {
		next := w.unasked[0]
		w.unasked, next.peers = w.unasked[1:], w.t.holders("", "")
		w.t.search(next, func(b *cached, err error) {
			w.fetching--
			w.found(next.id, b, err)
			w.advance()
		})
	}
}

func (w *walker) finish() {
	w.ended = true
	w.result.Topic, w.result.Events = w.t.latest, parentsFirst(w.visited)
	w.frontier.Descend(func(b *cached) bool {
		w.result.More = append(w.result.More, b.id)
		return true
	})
	for _, next := range w.unasked {
		w.result.More = append(w.result.More, next.id)
	}
	var err error
	if n := len(w.result.Missing); n > 0 {
		err = fmt.Errorf("%w: %d linked events of topic %q can't be had, and may be past their retention; the first is %w", protocol.ErrGap, n, w.t.latest.Name, w.why)
	}
	w.done(w.result, err)
}

// parentsFirst reverses a walk. Where clocks disagree with links, links win. It
// leaves out what the validator rejected, and second seals of a request.
func parentsFirst(visited []*cached) []*event.Event {
	waiting := make(map[cid.Cid]*cached, len(visited))
	for _, b := range visited {
		waiting[b.id] = b
	}
	var events []*event.Event
	sealed := map[request]bool{}
	for stack := slices.Clone(visited); len(stack) > 0; {
		b := stack[len(stack)-1]
		links := allLinksOf(b.event)
		if i := slices.IndexFunc(links, func(id cid.Cid) bool { return waiting[id] != nil }); i >= 0 {
			stack = append(stack, waiting[links[i]])
			continue
		}
		stack = stack[:len(stack)-1]
		if r := requestOf(b.event); waiting[b.id] != nil && !b.rejected && !sealed[r] {
			events, sealed[r] = append(events, b.event), b.event.Seal != nil
		}
		delete(waiting, b.id)
	}
	return events
}

// FetchEvent gives an event of any authored topic, and the version that it names.
func (ts *Topics) FetchEvent(id cid.Cid, done func(*event.Event, *event.Descriptor, error)) {
	fail := func(err error) { done(nil, nil, fmt.Errorf("fetching event %s: %w", id, err)) }
	ts.search(fetchRequest{id: id, peers: ts.neighbours()}, func(b *cached, err error) {
		switch {
		case err != nil:
			fail(err)
		case b.event == nil:
			fail(fmt.Errorf("it is a version of topic %q", b.descriptor.Name))
		case b.rejected:
			fail(fmt.Errorf("%w by the validator", overlay.ErrRefused))
		default:
			ts.FetchDescriptor(b.descriptor.ID, func(d *event.Descriptor, err error) {
				if err != nil {
					fail(err)
				} else {
					done(b.event, d, nil)
				}
			})
		}
	})
}
