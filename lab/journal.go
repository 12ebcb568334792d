package lab

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// journal writes one node's log, and its part of a recording. Its methods take
// a subscription or a publication by its place in the node's part.
type journal struct {
	x         *Experiment
	part      part
	recording *Recording
	tally     *vizpub.Tally // nil unless recording
	delivered *atomic.Int64 // shared by the nodes of a run, which watches it

	mu  sync.Mutex
	log Log
}

func (x *Experiment) newJournal(node int, recording *Recording, delivered *atomic.Int64) *journal {
	part := x.parts[node]
	return &journal{
		x: x, part: part, recording: recording, tally: recording.newTally(), delivered: delivered,
		log: Log{Version: LogVersion, Node: node, Published: make([]Publication, len(part.events)), Subs: make([]SubLog, len(part.subs))},
	}
}

func (j *journal) write(change func(log *Log)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	change(&j.log)
}

// snapshot shares the series with the journal, which only appends to them.
func (j *journal) snapshot() *Log {
	j.mu.Lock()
	defer j.mu.Unlock()
	log := j.log
	log.Published, log.Subs = slices.Clone(log.Published), slices.Clone(log.Subs)
	return &log
}

func (j *journal) started(state func() vizpub.State) {
	j.write(func(log *Log) { log.Up = true })
	j.recording.add(j, state)
}

func (j *journal) crashed() {
	j.write(func(log *Log) {
		log.Up = false
		log.Crashes++
		for i := range log.Subs {
			log.Subs[i].Resumed = append(log.Subs[i].Resumed, log.Subs[i].Events.Len)
		}
	})
	j.recording.remove(j)
}

func (j *journal) failedToStart(err error) {
	j.write(func(log *Log) { log.Error = err.Error() })
}

// subscribed keeps only the first time, since a restart changes nothing of what
// is owed.
func (j *journal) subscribed(sub int, took, now time.Duration) {
	j.write(func(log *Log) {
		if s := &log.Subs[sub]; !s.Ready {
			s.Ready, s.Took, s.Since = true, took, now
		}
	})
}

func (j *journal) ended(sub int, err error) {
	j.write(func(log *Log) { log.Subs[sub].Error = err.Error() })
}

func (j *journal) gap(sub int) {
	j.write(func(log *Log) { log.Subs[sub].Gaps++ })
}

func (j *journal) deliver(sub int, payload []byte, hops int, now time.Duration) {
	event, ok := j.x.payloads.verify(payload)
	j.write(func(log *Log) {
		s := &log.Subs[sub]
		if !ok {
			s.Garbled++
			return
		}
		s.Events.add(int64(event))
		s.Micros.add(max(0, now.Microseconds()))
		s.Hops.add(int64(max(0, hops)))
	})
	j.delivered.Add(1)
	if ok && j.tally != nil {
		j.tally.Delivered(j.recording.events[event], j.recording.filters[j.part.subs[sub]])
	}
}

// begin returns the payload of the node's event.
func (j *journal) begin(own int, now time.Duration) []byte {
	j.write(func(log *Log) { log.Published[own].Began = now })
	event := j.part.events[own]
	if j.tally != nil {
		j.tally.Published(j.recording.events[event], j.x.Plan.Events[event].Attributes.String())
	}
	return j.x.payloads.make(event)
}

func (j *journal) finish(own int, err error) {
	j.write(func(log *Log) {
		if log.Published[own].Acked = err == nil; err != nil {
			log.Published[own].Error = err.Error()
		}
	})
}

// firstDueFrom returns the place of the node's first event at or after a time.
func (j *journal) firstDueFrom(at time.Duration) int {
	return len(j.part.events) - len(j.x.Plan.dueFrom(j.part.events, at))
}

// Probe counts the traffic of one node until it crashes. It knows an event by
// its payload, ignores other payloads, and is safe for concurrent use.
type Probe struct {
	journal *journal
	dead    atomic.Bool
}

// Sent notes a copy of an event on its way to a peer.
func (p *Probe) Sent(to peer.ID, payload []byte) {
	j := p.journal
	if event, ok := j.x.payloads.number(payload); ok && !p.dead.Load() {
		j.write(func(log *Log) { log.Sent.add(int64(event)) })
		if j.tally != nil {
			j.tally.Sent(j.recording.events[event], string(to))
		}
	}
}

// Received notes a copy from a peer, new or not. Hops is 0 if unknown.
func (p *Probe) Received(from peer.ID, payload []byte, hops int) {
	j := p.journal
	if event, ok := j.x.payloads.number(payload); ok && !p.dead.Load() && from != j.x.IDs[j.log.Node] {
		j.write(func(log *Log) { log.Received.add(int64(event)) })
		if j.tally != nil {
			j.tally.Received(j.recording.events[event], string(from), hops)
		}
	}
}

// Control notes a message that carries no event.
func (p *Probe) Control(sent bool, bytes int) {
	switch {
	case p.dead.Load():
	case sent:
		p.journal.tally.ControlSent(bytes)
	default:
		p.journal.tally.ControlReceived(bytes)
	}
}

// tracer is a Probe as a protocol.Tracer. The player itself notes what is
// published and delivered, as the application sees it.
type tracer struct{ *Probe }

func (tracer) Published(*event.Event)                {}
func (tracer) Delivered(event.Copy)                  {}
func (t tracer) Sent(to peer.ID, e *event.Event)     { t.Probe.Sent(to, e.Payload) }
func (t tracer) Received(from peer.ID, c event.Copy) { t.Probe.Received(from, c.Payload, c.Hops) }
