package compat

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	// sendEvery sets the pace of each publisher.
	sendEvery = 50 * time.Millisecond
	// eventsPerState is how many events each publisher must get through to every
	// subscriber before the network changes again.
	eventsPerState = 20
	// maxUnacknowledged keeps a slow machine from falling ever further behind.
	maxUnacknowledged = 100
	// filter is part of every subscription, so that some events must be held back.
	filter = "digit<=6"
)

// matches reports whether a publisher's event of that number passes the filter.
func matches(number int) bool { return number%10 <= 6 }

// A channel is an attribute, a topic or a name of groups, with a publisher and
// at least one subscriber of each version.
type channel struct {
	net  *network
	name string
	// These are command lines. replay subscribes from the beginning, and history
	// prints all past events, unfiltered, and exits. Either may be nil.
	subscribe, replay, history []string
	// These waive what a protocol does not promise.
	unordered, idsMayDiffer bool

	publishers  []*publisher
	subscribers []*subscriber
}

func (net *network) addChannel(name string, subscribe, publish []string) *channel {
	c := &channel{net: net, name: name, subscribe: subscribe}
	for _, b := range net.versions() {
		c.addPublisher(b, publish)
	}
	for _, b := range net.versions() {
		c.addSubscriber(b, "subscriber", subscribe...)
	}
	net.channels = append(net.channels, c)
	return c
}

// A publisher sends numbered events at a steady pace, unless it is paused.
type publisher struct {
	*process
	channel string
	// addresses is how many lines a group's publisher prints before its first ID.
	addresses int

	mu      sync.Mutex
	flowing bool
	count   int
}

func (c *channel) addPublisher(b binary, args []string) {
	p := &publisher{process: c.net.client(b, "publisher of "+c.name, slices.Concat(args, []string{"--file=-"})...), channel: c.name}
	if args[0] == "group" {
		p.addresses = len(p.ready().prints(1))
	}
	c.publishers = append(c.publishers, p)
	go func() {
		for tick := time.Tick(sendEvery); p.running(); <-tick {
			// A write fails only if the process has ended, which the test's own goroutine reports.
			if number, ok := p.take(); ok && p.send(p.event(number)) != nil {
				return
			}
		}
	}()
}

// take returns the number of the next event. A pause begins only after one that
// matches, which subscribers get last, behind any repeat of an earlier one.
func (p *publisher) take() (number int, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.flowing && (p.count == 0 || matches(p.count-1)) {
		return 0, false
	}
	if p.count-len(p.acknowledged()) >= maxUnacknowledged {
		return 0, false
	}
	p.count++
	return p.count - 1, true
}

func (p *publisher) event(number int) event {
	e := event{Attributes: fmt.Sprintf("digit=%d/%s", number%10, p.channel), Payload: fmt.Sprintf("%s #%d ", p.name, number)}
	if number%50 == 0 {
		e.Payload += strings.Repeat("large ", 5000)
	}
	return e
}

func (p *publisher) setFlowing(on bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.flowing = on
}

func (p *publisher) sent() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.count
}

// acknowledged returns the IDs of the events that have been acknowledged, by number.
func (p *publisher) acknowledged() []string { return p.stdout.lines()[p.addresses:] }

// flow runs the load until further events of every publisher have reached every
// subscriber, and leaves it running.
func (net *network) flow() {
	net.t.Helper()
	goal := map[*publisher]int{}
	for _, c := range net.channels {
		for _, p := range c.publishers {
			goal[p] = p.sent() + eventsPerState
			p.setFlowing(true)
		}
	}
	net.awaitDeliveries(func(p *publisher) int { return goal[p] })
}

// drain pauses the load, and waits until all of it has reached every subscriber.
func (net *network) drain() {
	net.t.Helper()
	for _, c := range net.channels {
		for _, p := range c.publishers {
			p.setFlowing(false)
		}
	}
	net.awaitDeliveries(func(p *publisher) int {
		goal := p.sent()
		for goal > 0 && !matches(goal-1) {
			goal++
		}
		return goal
	})
}

// awaitDeliveries waits until each publisher's events before its goal have been
// acknowledged, and have reached the running subscribers that are owed them.
func (net *network) awaitDeliveries(goal func(*publisher) int) {
	net.t.Helper()
	eventually(net.t, func() string {
		var unmet []string
		for _, c := range net.channels {
			for _, p := range c.publishers {
				if !p.running() {
					net.t.Fatalf("%s has ended (%v)", p.name, p.cmd.ProcessState)
				}
				goal := goal(p)
				if n := len(p.acknowledged()); n < goal {
					unmet = append(unmet, fmt.Sprintf("%s to have #%d acknowledged", p.name, n))
				}
				for _, s := range c.subscribers {
					if s.read(); !s.away && s.next(p) < goal {
						unmet = append(unmet, fmt.Sprintf("%s to get #%d of the %s", s.name, s.next(p), p.name))
					}
				}
			}
		}
		return strings.Join(unmet, ",\nand ")
	})
}

// finish stops the subscribers of a drained load, and judges their last lines.
func (net *network) finish() {
	events, deliveries := 0, 0
	for _, c := range net.channels {
		for _, s := range c.subscribers {
			if !s.away {
				s.stop()
			}
			deliveries += s.checkIDs()
		}
		for _, p := range c.publishers {
			events += len(p.acknowledged())
		}
	}
	net.logf("%d events were acknowledged, and %d deliveries checked", events, deliveries)
}
