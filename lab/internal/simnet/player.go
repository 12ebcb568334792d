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
	s, inc := p.run, &incarnation{player: p, inFlight: map[int]bool{}}
	site := &experiment.Site{Experiment: s.Experiment, Node: p.number, Notes: s.notes, Probe: p.journal.NewProbe(), MidStream: s.streaming}
	if s.Regions != "" {
		site.Region = p.node.Region()
	}
	var err error
	p.node.Start(func(env overlay.Env) overlay.Handler {
		inc.peer = protocol.NewPeer(env, protocol.Config{
			Network: "default", Bootstrapped: s.streaming, Refresh: s.Plan.Refresh, Tracer: site.Tracer(),
		})
		inc.router, err = s.Adapter.Sim(site, inc.peer)
		return inc.peer
	})
	if err != nil {
		p.fail("starting", err)
		p.node.Stop()
		return
	}
	p.current = inc
	p.journal.Started(func() vizpub.State { return experiment.StateOf(inc.peer.Status().Trees) })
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
	inc, since := p.current, p.run.now()
	p.node.Do(func() {
		inc.whenJoined(inc.call(), func() {
			inc.prepare(func(experiment.Notes) {
				inc.subscribeDue()
				inc.play(since)
			})
		})
	})
}

func (inc *incarnation) whenJoined(done, then func()) {
	if !inc.node.Joined() {
		inc.peer.After(resources.SampleEvery, func() { inc.whenJoined(done, then) })
		return
	}
	then()
	done()
}

func (p *player) crash() {
	if p.current != nil {
		p.node.Crash(p.x.Crash == experiment.Silent)
		p.run.waiting -= p.current.waiting
		p.current = nil
		p.journal.Crashed()
	}
}

// giveUp fails the events that are still waiting.
func (p *player) giveUp() {
	if inc := p.current; inc != nil {
		inc.stopped = true
		for own := range p.part.Events {
			if inc.inFlight[own] || own >= inc.next {
				p.journal.Finish(own, experiment.ErrNoAnswer)
			}
		}
	}
}

// call notes something that the run must wait for, until done is first called.
func (inc *incarnation) call() (done func()) {
	inc.waiting++
	inc.run.waiting++
	returned := false
	return func() {
		if !returned {
			returned = true
			inc.waiting--
			inc.run.waiting--
			inc.run.returned++
		}
	}
}

func (inc *incarnation) prepare(then func(experiment.Notes)) {
	preparer, ok := inc.router.(experiment.SimPreparer)
	if !ok {
		then(nil)
		return
	}
	done := inc.call()
	preparer.Prepare(func(notes experiment.Notes, err error) {
		if err != nil {
			inc.fail("preparing", err)
			done()
			return
		}
		inc.peer.After(0, func() {
			then(notes)
			done()
		})
	})
}

func (inc *incarnation) subscribeDue() {
	for own, sub := range inc.part.Subs {
		if inc.x.Plan.Subs[sub].At <= max(0, inc.run.now()) {
			inc.subscribe(own)
		}
	}
}

func (inc *incarnation) subscribe(own int) {
	sink := &sink{owner: inc, own: own, asked: inc.peer.Now(), done: inc.call()}
	var start protocol.Start
	if inc.x.Adapter.Resumes {
		start.After = inc.cursors[own]
	}
	if _, err := inc.router.Subscribe(inc.x.Plan.Subs[inc.part.Subs[own]].Filter, start, sink); err != nil {
		sink.End(err)
	}
}

// play follows the timetable, with the events that are due from a time on.
func (inc *incarnation) play(since time.Duration) {
	for own, sub := range inc.part.Subs {
		if wait := inc.x.Plan.Subs[sub].At - inc.run.now(); wait > 0 {
			inc.peer.After(wait, func() { inc.subscribe(own) })
		}
	}
	inc.next = inc.journal.FirstDueFrom(since)
	inc.publishDue()
}

func (inc *incarnation) publishDue() {
	inc.asleep = false
	window := min(experiment.WindowEvents, experiment.WindowBytes/inc.x.Payload)
	for !inc.stopped && inc.next < len(inc.part.Events) && len(inc.inFlight) < window {
		own, event := inc.next, inc.x.Plan.Events[inc.part.Events[inc.next]]
		if wait := event.At - inc.run.now(); wait > 0 {
			inc.asleep = true
			inc.peer.After(wait, inc.publishDue)
			return
		}
		inc.next++
		inc.publish(own, event)
	}
}

func (inc *incarnation) publish(own int, event plan.Event) {
	done := inc.call()
	inc.inFlight[own] = true
	finish := func(err error) {
		delete(inc.inFlight, own)
		inc.journal.Finish(own, err)
		if inc.asleep || inc.next == len(inc.part.Events) {
			done()
			return
		}
		// The window was full. A protocol is never called from its own callback.
		inc.peer.After(0, func() {
			if !inc.asleep {
				inc.publishDue()
			}
			done()
		})
	}
	if _, err := inc.router.Publish(event.Attributes, inc.journal.Begin(own, inc.run.now()), finish); err != nil {
		finish(err)
	}
}
