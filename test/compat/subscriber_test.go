package compat

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A subscriber judges what a subscribing command prints, over one or more runs.
type subscriber struct {
	*process
	channel *channel
	role    string
	args    []string
	// away is set while no process runs.
	away bool
	// unfiltered is set for a topic's history, which holds every event.
	unfiltered bool

	// run counts the processes so far, and linesRead the judged lines of the last.
	run, linesRead int
	from           map[*publisher]*stream
}

// A stream is what a subscriber has had of one publisher, by the events' numbers.
type stream struct {
	// next is the first event that may be owed and has not come.
	next int
	// last is the latest event of this run of the subscriber, or -1.
	last int
	got  map[int]delivery
}

type delivery struct {
	id  string
	run int
}

// newSubscriber returns one that is owed every event, and has yet to start.
func (c *channel) newSubscriber(role string, args []string) *subscriber {
	s := &subscriber{channel: c, role: role + " of " + c.name, args: slices.Concat(args, []string{"--json"}), away: true, from: map[*publisher]*stream{}}
	for _, p := range c.publishers {
		s.from[p] = &stream{got: map[int]delivery{}}
	}
	c.subscribers = append(c.subscribers, s)
	return s
}

// addSubscriber starts one that is owed what is sent after it is ready.
func (c *channel) addSubscriber(b binary, role string, args ...string) {
	s := c.newSubscriber(role, args)
	s.start(b)
	for p, stream := range s.from {
		stream.next = p.sent()
	}
}

// addResumingSubscriber returns one that keeps a cursor. It must start before the load does.
func (c *channel) addResumingSubscriber(role string) *subscriber {
	return c.newSubscriber(role, slices.Concat(c.subscribe, []string{"--resume", filepath.Join(c.net.t.TempDir(), "cursor")}))
}

// readPast has a new client read all that the drained channel has carried, if
// its protocol keeps that.
func (c *channel) readPast(b binary) {
	if c.replay != nil {
		c.newSubscriber("replay", c.replay).start(b)
	}
	if c.history == nil {
		return
	}
	s := c.newSubscriber("history", c.history)
	s.unfiltered = true
	s.launch(b)
	s.succeed()
	s.away = true
	s.read()
	for p := range s.from {
		if s.next(p) < p.sent() {
			s.t.Fatalf("%s lacks #%d of the %s", s.name, s.next(p), p.name)
		}
	}
}

func (s *subscriber) start(b binary) {
	s.launch(b)
	s.ready()
}

func (s *subscriber) launch(b binary) {
	s.process = s.channel.net.client(b, s.role, s.args...)
	s.away, s.run, s.linesRead = false, s.run+1, 0
	for _, stream := range s.from {
		stream.last = -1
	}
}

func (s *subscriber) stop() {
	s.process.stop()
	s.away = true
	s.read()
}

func (s *subscriber) wants(number int) bool { return s.unfiltered || matches(number) }

// next returns the number of the publisher's first event that is owed and has not come.
func (s *subscriber) next(p *publisher) int {
	for stream := s.from[p]; ; stream.next++ {
		if _, got := stream.got[stream.next]; !got && s.wants(stream.next) {
			return stream.next
		}
	}
}

// read judges the lines that are new, and fails at the first broken promise.
func (s *subscriber) read() {
	if gaps := s.gaps(); len(gaps) > 0 {
		s.t.Fatalf("%s reports a %s", s.name, gaps[0])
	}
	if !s.away && !s.running() {
		s.t.Fatalf("%s has ended (%v)", s.name, s.cmd.ProcessState)
	}
	for _, line := range s.stdout.lines()[s.linesRead:] {
		s.judge(decode[event](s.t, line))
		s.linesRead++
	}
}

func (s *subscriber) judge(e event) {
	p, number := s.origin(e)
	stream := s.from[p]
	earlier, repeated := stream.got[number]
	switch owed := s.next(p); {
	case !s.wants(number):
		s.t.Fatalf("%s got #%d of the %s, which does not match", s.name, number, p.name)
	// Resuming across a change of rendezvous may bring an event again, with the same ID.
	case repeated && (earlier.run == s.run || earlier.id != e.ID):
		s.t.Fatalf("%s got #%d of the %s twice", s.name, number, p.name)
	case !s.channel.unordered && number <= stream.last:
		s.t.Fatalf("%s got #%d of the %s after #%d", s.name, number, p.name, stream.last)
	case !s.channel.unordered && number > owed:
		s.t.Fatalf("%s got #%d of the %s, and has not had #%d", s.name, number, p.name, owed)
	}
	stream.got[number], stream.last = delivery{e.ID, s.run}, number
}

// origin finds an event among those that were sent, and checks that it is whole.
func (s *subscriber) origin(e event) (*publisher, int) {
	name, rest, _ := strings.Cut(e.Payload, " #")
	digits, _, _ := strings.Cut(rest, " ")
	if number, err := strconv.Atoi(digits); err == nil {
		for _, p := range s.channel.publishers {
			if sent := p.event(number); p.name == name && number < p.sent() && e.Payload == sent.Payload && e.Attributes == sent.Attributes {
				return p, number
			}
		}
	}
	s.t.Fatalf("%s got an event that nobody sent: %.80q", s.name, e)
	return nil, 0
}

// checkIDs compares the IDs that were delivered with those that were
// acknowledged, and returns their count.
func (s *subscriber) checkIDs() (count int) {
	for p, stream := range s.from {
		ids := p.acknowledged()
		for number, d := range stream.got {
			if d.id != ids[number] && !s.channel.idsMayDiffer {
				s.t.Fatalf("%s got #%d of the %s as %s, but it was acknowledged as %s", s.name, number, p.name, d.id, ids[number])
			}
		}
		count += len(stream.got)
	}
	return count
}
