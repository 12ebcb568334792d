package scoutsubs

import (
	"errors"
	"slices"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

var (
	// errNotYet holds an event back, without refusing it, until the one that it repeats is safe.
	errNotYet   = errors.New("it repeats an event that has no receipt yet")
	errKeysFull = errors.New("the idempotency keys of the last minutes take as much memory as the retention size allows; give the node a datastore")
)

// repeatOf stands in for the receipt of an event that repeats the one with this ID.
type repeatOf string

func (repeatOf) Error() string { return "it repeats an earlier event" }

// repeats is how a rendezvous takes an event with an idempotency key only once.
// Each holder indexes the keys of its copy, so a successor knows them too.
type repeats struct {
	// unchecked is the submissions that wait for their keys to be looked up on the
	// disk. One lookup runs at a time, so it sees all that the last one let in.
	unchecked []postponed
	looking   bool
	// originals is the result of a lookup, while its submissions are handled.
	originals map[string]backup.Original
	// withheld is the indexes of the entries with keys that are not safe yet. No reader
	// gets one before then: a successor that lacked it would take its repeat too.
	withheld []uint64
}

func hasKey(c event.Copy) bool { return c.Key.Defined() }

// awaitsLookup keeps a submission for the next lookup, if it or an earlier one needs that.
func (rv *rendezvous) awaitsLookup(in protocol.Inbound) bool {
	waits := rv.originals == nil && rv.tracked() &&
		(slices.ContainsFunc(in.Copies, hasKey) || slices.ContainsFunc(rv.unchecked, func(earlier postponed) bool { return earlier.From == in.From }))
	if waits {
		rv.p.postpone(&rv.unchecked, in)
	}
	return waits
}

func (rv *rendezvous) stepLookups() {
	n := len(rv.unchecked)
	if n == 0 || rv.looking || !rv.ready {
		return
	}
	var keys []string
	for _, in := range rv.unchecked {
		for _, c := range in.Copies {
			if hasKey(c) {
				keys = append(keys, c.RepeatKey())
			}
		}
	}
	rv.looking = true
	rv.holder.log.Find(keys, func(originals map[string]backup.Original) {
		if rv.looking = false; rv.rendezvous == rv {
			checked := rv.unchecked[:n:n]
			rv.unchecked, rv.originals = rv.unchecked[n:], originals
			rv.p.replay(checked)
			rv.originals = nil
		}
	})
}

// rejectRepeats marks the events that must not be appended.
func (rv *rendezvous) rejectRepeats(copies []event.Copy, rejected []error) {
	if rv.originals == nil {
		return
	}
	earlier := map[string]bool{}
	for i, c := range copies {
		if !hasKey(c) || rejected[i] != nil {
			continue
		}
		key := c.RepeatKey()
		switch original, found := rv.originals[key]; {
		case found && rv.safeIn(original.Segment) >= original.Index:
			rejected[i] = repeatOf(original.ID)
		case found || earlier[key]:
			rejected[i] = errNotYet
		case rv.p.store.KeysFull():
			rejected[i] = errKeysFull
		}
		earlier[key] = true
	}
}

// withhold notes an entry that has just been appended, if it has a key.
func (rv *rendezvous) withhold(c event.Copy, at tracker.Position) {
	if rv.originals != nil && hasKey(c) {
		rv.originals[c.RepeatKey()] = backup.Original{ID: c.ID.KeyString(), Position: at}
		rv.withheld = append(rv.withheld, at.Index)
	}
}

// release lets readers have the entries up to an index.
func (rv *rendezvous) release(safe uint64) {
	if n, _ := slices.BinarySearch(rv.withheld, safe+1); n > 0 {
		rv.withheld = rv.withheld[n:]
		rv.touch()
	}
}

// visible returns the part of the log that readers may have.
func (rv *rendezvous) visible() tracker.Vector {
	head := rv.holder.log.Head()
	if len(rv.withheld) == 0 {
		return head
	}
	head = slices.Clone(head)
	for i := range head {
		if head[i].Segment == rv.segment {
			head[i].Index = rv.withheld[0] - 1
		}
	}
	return head
}

// within leaves out the entries beyond a vector.
func within(end tracker.Vector, entries backup.Entries[event.Copy]) backup.Entries[event.Copy] {
	return func(yield func(entry, backup.State) bool) {
		for e, state := range entries {
			if !end.Reached(e.Position) && state == backup.Present {
				if e.Segment >= end.End().Segment {
					return
				}
			} else if !yield(e, state) {
				return
			}
		}
	}
}
