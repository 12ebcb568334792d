package simnet

import (
	"time"

	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/tracker"
)

// sink is a reader that always keeps up.
type sink struct {
	owner *incarnation
	own   int
	asked time.Time
	done  func()
}

func (s *sink) Ready() {
	s.owner.journal.Subscribed(s.own, s.owner.peer.Now().Sub(s.asked), s.owner.run.now())
	s.done()
}

func (s *sink) Full() bool { return false }

func (s *sink) Deliver(d protocol.Delivery) {
	s.owner.journal.Deliver(s.own, d.Payload, d.Hops, s.owner.run.now())
	s.Passed(d.Cursor)
}

// Passed implements scoutsubs.Progress.
func (s *sink) Passed(c tracker.Cursor) { s.owner.cursors[s.own] = c }

func (s *sink) Gap(error) { s.owner.journal.Gap(s.own) }

func (s *sink) End(err error) {
	if s.owner.journal.Ended(s.own, err); !s.owner.run.streaming {
		s.owner.fail("subscribing", err)
	}
	s.done()
}
