package lab

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// A simulated publisher has the window of Node.PublishAsync.
const (
	windowEvents = 1024
	windowBytes  = 16 << 20
)

// simPlayer is one node's application in the simulator: the twin of Player.
type simPlayer struct {
	*journal
	run     *simulation
	node    *sim.Node
	cursors []tracker.Cursor // which the application keeps through a crash
	life    *simLife         // nil while down
}

// simLife is one incarnation. Its timers are the peer's, and die with it.
type simLife struct {
	*simPlayer
	peer    *protocol.Peer
	router  protocol.Router
	waiting int // its share of the run's

	next     int          // the event to publish
	inFlight map[int]bool // events
	asleep   bool         // until the next is due
	stopped  bool
}

func (s *simulation) newPlayer(node int) *simPlayer {
	j := s.newJournal(node, s.recording, &s.delivered)
	return &simPlayer{journal: j, run: s, node: s.network.Add(sim.NodeConfig{}), cursors: make([]tracker.Cursor, len(j.part.subs))}
}

func (p *simPlayer) boot() {
	s, l := p.run, &simLife{simPlayer: p, inFlight: map[int]bool{}}
	site := &Site{Experiment: s.Experiment, Node: p.log.Node, Notes: s.notes, Region: p.node.Region(), Probe: &Probe{journal: p.journal}, MidStream: s.streaming}
	var err error
	p.node.Start(func(env overlay.Env) overlay.Handler {
		l.peer = protocol.NewPeer(env, protocol.Config{
			Network: "default", Bootstrapped: s.streaming, Refresh: s.Plan.Refresh, Tracer: tracer{site.Probe},
		})
		l.router, err = s.variant.Sim(site, l.peer)
		return l.peer
	})
	if err != nil {
		p.fail("starting", err)
		p.node.Stop()
		return
	}
	p.life = l
	p.started(func() vizpub.State { return stateOf(l.peer.Status().Trees) })
}

func (p *simPlayer) fail(doing string, err error) {
	if p.failedToStart(err); p.run.err == nil {
		p.run.err = fmt.Errorf("node %d %s: %w", p.log.Node, doing, err)
	}
}

func (p *simPlayer) bootInMidStream() {
	if p.life != nil {
		return
	}
	p.boot()
	l, since := p.life, p.run.now()
	p.node.Do(func() {
		l.whenJoined(l.call(), func() {
			l.prepare(func(Notes) {
				l.subscribeDue()
				l.play(since)
			})
		})
	})
}

func (l *simLife) whenJoined(done, then func()) {
	if !l.node.Joined() {
		l.peer.After(sampleEvery, func() { l.whenJoined(done, then) })
		return
	}
	then()
	done()
}

func (p *simPlayer) crash() {
	if p.life != nil {
		p.node.Crash(true)
		p.run.waiting -= p.life.waiting
		p.life = nil
		p.crashed()
	}
}

// giveUp fails the events that are still waiting.
func (p *simPlayer) giveUp() {
	if l := p.life; l != nil {
		l.stopped = true
		for own := range p.part.events {
			if l.inFlight[own] || own >= l.next {
				p.finish(own, errNoAnswer)
			}
		}
	}
}

// call notes something that the run must wait for, until done is first called.
func (l *simLife) call() (done func()) {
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

func (l *simLife) prepare(then func(Notes)) {
	preparer, ok := l.router.(SimPreparer)
	if !ok {
		then(nil)
		return
	}
	done := l.call()
	preparer.Prepare(func(notes Notes, err error) {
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

func (l *simLife) subscribeDue() {
	for own, sub := range l.part.subs {
		if l.x.Plan.Subs[sub].At <= max(0, l.run.now()) {
			l.subscribe(own)
		}
	}
}

func (l *simLife) subscribe(own int) {
	sink := &simSink{life: l, own: own, asked: l.peer.Now(), done: l.call()}
	var start protocol.Start
	if l.x.variant.Resumes {
		start.After = l.cursors[own]
	}
	if _, err := l.router.Subscribe(l.x.Plan.Subs[l.part.subs[own]].Filter, start, sink); err != nil {
		sink.End(err)
	}
}

// play follows the timetable, with the events that are due from a time on.
func (l *simLife) play(since time.Duration) {
	for own, sub := range l.part.subs {
		if wait := l.x.Plan.Subs[sub].At - l.run.now(); wait > 0 {
			l.peer.After(wait, func() { l.subscribe(own) })
		}
	}
	l.next = l.firstDueFrom(since)
	l.publishDue()
}

func (l *simLife) publishDue() {
	l.asleep = false
	window := min(windowEvents, windowBytes/l.x.Payload)
	for !l.stopped && l.next < len(l.part.events) && len(l.inFlight) < window {
		own, event := l.next, l.x.Plan.Events[l.part.events[l.next]]
		if wait := event.At - l.run.now(); wait > 0 {
			l.asleep = true
			l.peer.After(wait, l.publishDue)
			return
		}
		l.next++
		l.publish(own, event)
	}
}

func (l *simLife) publish(own int, event Event) {
	done := l.call()
	l.inFlight[own] = true
	finish := func(err error) {
		delete(l.inFlight, own)
		l.finish(own, err)
		if l.asleep || l.next == len(l.part.events) {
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
	if _, err := l.router.Publish(event.Attributes, l.begin(own, l.run.now()), finish); err != nil {
		finish(err)
	}
}

// simSink is a reader that always keeps up.
type simSink struct {
	life  *simLife
	own   int
	asked time.Time
	done  func()
}

func (s *simSink) Ready() {
	s.life.subscribed(s.own, s.life.peer.Now().Sub(s.asked), s.life.run.now())
	s.done()
}

func (s *simSink) Full() bool { return false }

func (s *simSink) Deliver(d protocol.Delivery) {
	s.life.deliver(s.own, d.Payload, d.Hops, s.life.run.now())
	s.Passed(d.Cursor)
}

// Passed implements scoutsubs.Progress.
func (s *simSink) Passed(c tracker.Cursor) { s.life.cursors[s.own] = c }

func (s *simSink) Gap(error) { s.life.gap(s.own) }

func (s *simSink) End(err error) {
	if s.life.ended(s.own, err); !s.life.run.streaming {
		s.life.fail("subscribing", err)
	}
	s.done()
}
