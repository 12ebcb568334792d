package journal

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// Journal writes one node's log, and its part of a recording. Its methods take
// a subscription or a publication by its place in the node's part.
type Journal struct {
	x         *experiment.Experiment
	part      plan.Part
	recording *Recording
	tally     *vizpub.Tally // nil unless recording
	delivered *atomic.Int64 // shared by the nodes of a run, which watches it

	mu  sync.Mutex
	log nodelog.Log
}

// New starts the journal of a node. The recording may be nil. Each delivery
// is also counted in delivered.
func New(x *experiment.Experiment, node int, recording *Recording, delivered *atomic.Int64) *Journal {
	part := x.Parts[node]
	return &Journal{
		x: x, part: part, recording: recording, tally: recording.newTally(), delivered: delivered,
		log: nodelog.Log{Version: nodelog.Version, Node: node, Published: make([]nodelog.Publication, len(part.Events)), Subs: make([]nodelog.SubLog, len(part.Subs))},
	}
}

func (j *Journal) write(change func(log *nodelog.Log)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change(&j.log)
}

// Snapshot returns the log so far. It shares the series with the journal, which
// only appends to them.
func (j *Journal) Snapshot() *nodelog.Log {
	j.mu.Lock()
	defer j.mu.Unlock()
	log := j.log
	log.Published, log.Subs = slices.Clone(log.Published), slices.Clone(log.Subs)
	return &log
}

// Started notes that the node is up. A recording polls its state with the function.
func (j *Journal) Started(state func() vizpub.State) {
	j.write(func(log *nodelog.Log) { log.Up = true })
	j.recording.add(j, state)
}

// Crashed notes that the node is down.
func (j *Journal) Crashed() {
	j.write(func(log *nodelog.Log) {
		log.Up = false
		log.Crashes++
	})
	j.recording.remove(j)
}

// FailedToStart notes why the node could not start.
func (j *Journal) FailedToStart(err error) {
	j.write(func(log *nodelog.Log) { log.Error = err.Error() })
}

// Subscribed notes that a subscription is in place. It keeps only the first time,
// since a restart changes nothing of what is owed.
func (j *Journal) Subscribed(sub int, took, now time.Duration) {
	j.write(func(log *nodelog.Log) {
		if s := &log.Subs[sub]; !s.Ready {
			s.Ready, s.Took, s.Since = true, took, now
		}
	})
}

// Ended notes the error that ended a subscription, or kept it from starting.
func (j *Journal) Ended(sub int, err error) {
	j.write(func(log *nodelog.Log) { log.Subs[sub].Error = err.Error() })
}

// Gap notes that a subscription reported lost events.
func (j *Journal) Gap(sub int) {
	j.write(func(log *nodelog.Log) { log.Subs[sub].Gaps++ })
}

// Deliver notes that a subscription got a payload.
func (j *Journal) Deliver(sub int, payload []byte, hops int, now time.Duration) {
	event, ok := j.x.Payloads.Verify(payload)
	j.write(func(log *nodelog.Log) {
		s := &log.Subs[sub]
		if !ok {
			s.Garbled++
			return
		}
		s.Events.Add(int64(event))
		s.Micros.Add(max(0, now.Microseconds()))
		s.Hops.Add(int64(max(0, hops)))
	})
	j.delivered.Add(1)
	if ok && j.tally != nil {
		j.tally.Delivered(j.recording.events[event], j.recording.filters[j.part.Subs[sub]])
	}
}

// Begin notes that the node is publishing one of its events, and returns the payload.
func (j *Journal) Begin(own int, now time.Duration) []byte {
	j.write(func(log *nodelog.Log) { log.Published[own].Began = now })
	event := j.part.Events[own]
	if j.tally != nil {
		j.tally.Published(j.recording.events[event], j.x.Plan.Events[event].Attributes.String())
	}
	return j.x.Payloads.Make(event)
}

// Finish notes the outcome of publishing the node's event.
func (j *Journal) Finish(own int, err error) {
	j.write(func(log *nodelog.Log) {
		if log.Published[own].Acked = err == nil; err != nil {
			log.Published[own].Error = err.Error()
		}
	})
}

// FirstDueFrom returns the place of the node's first event at or after a time.
func (j *Journal) FirstDueFrom(at time.Duration) int {
	return len(j.part.Events) - len(j.x.Plan.DueFrom(j.part.Events, at))
}
