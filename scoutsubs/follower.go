package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// Batches that came early wait in a stash of this size for the stretch before
// them. What doesn't fit is fetched later.
const (
	stashBytes   = tracker.WindowBytes
	stashBatches = 1024
)

// reader is what a follower reads the log for: a tree's feed or a subscription.
type reader interface {
	// accepts reports whether batches of a version hold all that it needs.
	accepts(version uint64) bool
	// query returns what to fetch, and the version that the answer will have.
	query() (m *wire.Fetch, version uint64)
	full() bool
	// take is given each entry once, after the cursor has passed it.
	take(e entry)
	// skip moves the cursor on with no entries. If some are gone, cause says why.
	skip(to tracker.Vector, cause error)
	// reached is told, with each page, the cursor's segments of which the
	// rendezvous's log has no trace.
	reached(unknown tracker.Vector)
	// wake has the follower's step run at the end of the turn.
	wake()
}

// follower reads a log in order and without holes, from batches that may have
// holes between them.
type follower struct {
	t      *attributeTree
	reader reader

	// Every matching entry up to cursor has been taken.
	cursor tracker.Vector
	// goal is as far as the log is known to go.
	goal tracker.Vector
	// waived is the part of goal that the rendezvous lacked when asked: entries
	// that a crashed rendezvous forwarded and never acknowledged, or that are cut
	// off. The follower goes on without them. In case they are cut off the cursor
	// stays before them, and it asks again, ever more rarely.
	waived     tracker.Vector
	waivedAt   time.Time
	nextPoll   time.Time
	mustFetch  bool // once, even if nothing seems to be missing
	stash      []batch
	stashed    int // bytes
	request    request
	stuckSince time.Time // untracked only

	// A follower that stops takes nothing after until, which the first page sets to the
	// end of the log. Should the log lose a part of that, the next page sets it again.
	stops, hasEnd bool
	until         tracker.Vector
	// To a follower from the oldest, what retention had taken at its first page is no gap:
	// all before its first entry, and, since busy logs are shortened sooner, all up to horizon.
	// That ends when it has caught up.
	fromOldest, begun bool
	horizon           int64
}

// request is a Fetch that has no answer yet.
type request struct {
	id, version uint64
	goal        tracker.Vector // when it was first sent
	to          overlay.ID
	retry       overlay.Retry
}

// passed reports whether the follower needs nothing more up to v.
func (f *follower) passed(v tracker.Vector) bool {
	for _, p := range v {
		if !f.cursor.Reached(p) && !f.waived.Reached(p) {
			return false
		}
	}
	return true
}

func (f *follower) fits(b *batch) bool {
	for _, p := range b.from {
		if !f.cursor.Reached(p) && (!f.waived.Reached(p) || b.to.At(p.Segment) > p.Index) {
			return false
		}
	}
	return true
}

// offer takes a batch for the next step. The follower owns it from then on.
func (f *follower) offer(b batch) {
	f.goal = f.goal.Max(b.from).Max(b.to)
	f.stash = append(f.stash, b)
	f.stashed += tracker.SizeOf(b.entries)
	f.reader.wake()
}

// drain applies the batches that fit, and keeps those that may fit later.
func (f *follower) drain() {
	for progress := true; progress && len(f.stash) > 0; {
		progress = false
		f.stash = slices.DeleteFunc(f.stash, func(b batch) bool {
			if f.reader.accepts(b.version) {
				if !f.fits(&b) && !f.passed(b.to) {
					return false
				}
				if f.fits(&b) {
					if !f.apply(&b) {
						return false
					}
					progress = true
				}
			}
			f.stashed -= tracker.SizeOf(b.entries)
			return true
		})
	}
}

// apply reports whether the reader had room for the whole batch.
func (f *follower) apply(b *batch) bool {
	for _, e := range b.entries {
		if f.cursor.Reached(e.Position) {
			continue
		}
		if f.hasEnd && f.until.End().Before(e.Position) {
			break
		}
		if f.reader.full() {
			return false
		}
		f.cursor = f.cursor.Advance(e.Position)
		f.reader.take(e)
	}
	// Only what the batch moves: the rest of its end may be waived, and not taken.
	moved := b.to.Beyond(b.from)
	if f.hasEnd {
		moved = moved.UpTo(f.until.End())
	}
	f.cursor = f.cursor.Max(moved)
	return true
}

func (f *follower) finished() bool { return f.hasEnd && !f.mustFetch && f.cursor.Covers(f.until) }

func (f *follower) overflowing() bool { return f.stashed > stashBytes || len(f.stash) > stashBatches }

func (f *follower) trimStash() {
	n := 0
	for ; f.stashed > stashBytes || len(f.stash)-n > stashBatches; n++ {
		f.stashed -= tracker.SizeOf(f.stash[n].entries)
	}
	f.stash = slices.Delete(f.stash, 0, n)
}

// catchUp applies what has come, and asks the rendezvous for what has not.
func (f *follower) catchUp() {
	f.drain()
	f.trimStash()
	now := f.t.peer.Now()
	if f.waived = f.waived.Beyond(f.cursor); f.reader.full() || !f.behind(now) {
		f.cancel()
		return
	}
	root := f.t.Root()
	r := &f.request
	m, version := f.reader.query()
	if r.id == 0 {
		// The ID is also what shows that a page comes from the peer that was asked.
		*r = request{id: f.t.peer.Rand().Uint64() | 1, version: version, goal: f.goal}
		f.t.fetching.Set(r.id, f)
	}
	if root == "" || (root == r.to && (f.t.peer.Links.Crossing(root) || !r.retry.Due(f.t.peer))) {
		return
	}
	r.to = root
	r.retry.Sent(now)
	m.Id, m.Cursor = r.id, f.cursor.Words()
	f.t.peer.Counters.CatchUps++
	f.t.send(root, &wire.Scout{Body: &wire.Scout_Fetch{Fetch: m}})
}

func (f *follower) behind(now time.Time) bool {
	return f.mustFetch || !f.passed(f.goal) || (len(f.waived) > 0 && !now.Before(f.nextPoll))
}

func (f *follower) cancel() {
	if f.request.id != 0 {
		f.t.fetching.Delete(f.request.id)
		f.request = request{}
	}
}

func (t *attributeTree) onPage(in protocol.Inbound, m *wire.Page) error {
	f := t.fetching.Get(m.Id)
	if f == nil {
		return nil
	}
	b, err := decodeBatch(f.request.version, m.Stretch, in.Copies)
	if err != nil {
		return err
	}
	head, err := decodeVector(m.Head)
	if err != nil {
		return err
	}
	asked := f.request.goal
	f.cancel()
	if f.fromOldest && f.horizon == 0 {
		f.horizon = m.Horizon
	}
	if m.Gap || !f.cursor.Covers(b.from) {
		f.reader.skip(b.from, f.causeOf(m))
	}
	if f.mustFetch = false; f.stops && (!f.hasEnd || !head.Covers(f.until)) {
		f.hasEnd, f.until = true, head.Beyond(nil)
	}
	f.begun, f.fromOldest = f.begun || len(b.to) > 0, f.fromOldest && !f.cursor.Max(b.to).Covers(head)
	f.reader.reached(vanished(f.cursor, head))
	// The page goes first, so that an overflow of the stash doesn't take it.
	if f.reader.accepts(b.version) {
		f.apply(&b)
	}
	f.goal = f.goal.Max(head)
	f.waive(asked.Beyond(head), head)
	f.reader.wake()
	return nil
}

func (f *follower) causeOf(m *wire.Page) error {
	switch {
	case m.Damaged:
		return errDamaged
	case f.fromOldest && (!f.begun || (m.Lost != 0 && m.Lost <= f.horizon)):
	case m.Gap:
		return errPastRetention
	}
	return nil
}

// waive goes on without what the rendezvous lacks, once it has given all it has.
func (f *follower) waive(lacked, head tracker.Vector) {
	now := f.t.peer.Now()
	if !f.cursor.Covers(head) {
		f.waived = nil
		return
	}
	if lacked = lacked.Beyond(f.cursor); !f.waived.Covers(lacked) {
		f.waivedAt = now
	}
	f.waived = lacked
	f.nextPoll = overlay.NextPoll(now, f.waivedAt, f.t.peer.Refresh())
}

// skipHoles is catchUp with no log to ask: it waits so long for a batch that
// may have been overtaken, and then goes on without it.
func (f *follower) skipHoles(patience time.Duration) {
	now := f.t.peer.Now()
	for f.drain(); !f.cursor.Covers(f.goal); f.drain() {
		if f.stuckSince.IsZero() {
			f.stuckSince = now
		}
		if patience > 0 && !overlay.Overdue(f.t.peer, f.stuckSince, patience) && !f.overflowing() {
			return
		}
		if len(f.stash) > 0 {
			f.reader.skip(f.stash[0].from, errBrokenPath)
		} else {
			f.reader.skip(f.goal, errBrokenPath)
		}
	}
	f.stuckSince = time.Time{}
}

// tick wakes a follower that may have a request to make or to repeat.
func (f *follower) tick(now time.Time) {
	if f.behind(now) {
		f.reader.wake()
	}
}
