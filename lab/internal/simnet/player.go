package simnet

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/lab/internal/resources"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// player is one node's application in the simulator, as realnet.Player is on a real host.
type player struct {
	x       *experiment.Experiment
	number  int
	part    plan.Part
	journal *journal.Journal
	run     *simulation
	node    *sim.Node
	cursors []tracker.Cursor // which the application keeps through a crash
	current *incarnation     // nil while down
}

// incarnation is a simulated node from a start to a crash.
// Its timers are the peer's, and die with it.
type incarnation struct {
	*player
	peer   *protocol.Peer
	router protocol.Router
	// waiting counts this incarnation's calls that have not returned.
	waiting int

	next     int          // the place of the next event to publish, in the node's part
	inFlight map[int]bool // the places of the events that await an acknowledgement
	asleep   bool         // set while a timer waits for the next event to be due
	stopped  bool         // set once the run has given up on the remaining events
}

func (s *simulation) newPlayer(node int) *player {
	p := &player{
		x: s.Experiment, number: node, part: s.Parts[node], run: s,
		journal: journal.New(s.Experiment, node, s.recording, &s.delivered), node: s.network.Add(sim.NodeConfig{}),
	}
	p.cursors = make([]tracker.Cursor, len(p.part.Subs))
	return p
}

func (p *player) boot() {
	s, l := p.run, &incarnation{player: p, inFlight: map[int]bool{}}
	site := &experiment.Site{Experiment: s.Experiment, Node: p.number, Notes: s.notes, Region: p.node.Region(), Probe: p.journal.NewProbe(), MidStream: s.streaming}
	var err error
	p.node.Start(func(env overlay.Env) overlay.Handler {
		l.peer = protocol.NewPeer(env, protocol.Config{
			Network: "default", Bootstrapped: s.streaming, Refresh: s.Plan.Refresh, Tracer: site.Tracer(),
		})
		l.router, err = s.Adapter.Sim(site, l.peer)
		return l.peer
	})
	if err != nil {
		p.fail("starting", err)
		p.node.Stop()
		return
	}
	p.current = l
	p.journal.Started(func() vizpub.State { return experiment.StateOf(l.peer.Status().Trees) })
}

func (p *player) fail(doing string, err error) {
	if p.journal.FailedToStart(err); p.run.err == nil {
		p.run.err = fmt.Errorf("node %d %s: %w", p.number, doing, err)
	}
}

func (p *player) bootInMidStream() {
	if p.current != nil {
		return
	}
	p.boot()
	l, since := p.current, p.run.now()
	p.node.Do(func() {
		l.whenJoined(l.call(), func() {
			l.prepare(func(experiment.Notes) {
				l.subscribeDue()
				l.play(since)
			})
		})
	})
}

func (l *incarnation) whenJoined(done, then func()) {
	if !l.node.Joined() {
		l.peer.After(resources.SampleEvery, func() { l.whenJoined(done, then) })
		return
	}
	then()
	done()
}

func (p *player) crash() {
	if p.current != nil {
		p.node.Crash(true)
		p.run.waiting -= p.current.waiting
		p.current = nil
		p.journal.Crashed()
	}
}

// giveUp fails the events that are still waiting.
func (p *player) giveUp() {
	if l := p.current; l != nil {
		l.stopped = true
		for own := range p.part.Events {
			if l.inFlight[own] || own >= l.next {
				p.journal.Finish(own, experiment.ErrNoAnswer)
			}
		}
	}
}

// call notes something that the run must wait for, until done is first called.
func (l *incarnation) call() (done func()) {
	l.waiting++
	l.run.waiting++
	returned := false
	return func() {
		if !returned {
			returned = true
			l.waiting--
			l.run.waiting--
			l.run.returned++
		}
	}
}

func (l *incarnation) prepare(then func(experiment.Notes)) {
	preparer, ok := l.router.(experiment.SimPreparer)
	if !ok {
		then(nil)
		return
	}
	done := l.call()
	preparer.Prepare(func(notes experiment.Notes, err error) {
		if err != nil {
			l.fail("preparing", err)
			done()
			return
		}
		l.peer.After(0, func() {
			then(notes)
			done()
		})
	})
}

func (l *incarnation) subscribeDue() {
	for own, sub := range l.part.Subs {
		if l.x.Plan.Subs[sub].At <= max(0, l.run.now()) {
			l.subscribe(own)
		}
	}
}

func (l *incarnation) subscribe(own int) {
	sink := &sink{owner: l, own: own, asked: l.peer.Now(), done: l.call()}
	var start protocol.Start
	if l.x.Adapter.Resumes {
		start.After = l.cursors[own]
	}
	if _, err := l.router.Subscribe(l.x.Plan.Subs[l.part.Subs[own]].Filter, start, sink); err != nil {
		sink.End(err)
	}
}

// play follows the timetable, with the events that are due from a time on.
func (l *incarnation) play(since time.Duration) {
	for own, sub := range l.part.Subs {
		if wait := l.x.Plan.Subs[sub].At - l.run.now(); wait > 0 {
			l.peer.After(wait, func() { l.subscribe(own) })
		}
	}
	l.next = l.journal.FirstDueFrom(since)
	l.publishDue()
}

func (l *incarnation) publishDue() {
	l.asleep = false
	window := min(experiment.WindowEvents, experiment.WindowBytes/l.x.Payload)
	for !l.stopped && l.next < len(l.part.Events) && len(l.inFlight) < window {
		own, event := l.next, l.x.Plan.Events[l.part.Events[l.next]]
		if wait := event.At - l.run.now(); wait > 0 {
			l.asleep = true
			l.peer.After(wait, l.publishDue)
			return
		}
		l.next++
		l.publish(own, event)
	}
}

func (l *incarnation) publish(own int, event plan.Event) {
	done := l.call()
	l.inFlight[own] = true
	finish := func(err error) {
		delete(l.inFlight, own)
		l.journal.Finish(own, err)
		if l.asleep || l.next == len(l.part.Events) {
			done()
			return
		}
		// The window was full. A protocol is never called from its own callback.
		l.peer.After(0, func() {
			if !l.asleep {
				l.publishDue()
			}
			done()
		})
	}
	if _, err := l.router.Publish(event.Attributes, l.journal.Begin(own, l.run.now()), finish); err != nil {
		finish(err)
	}
}
