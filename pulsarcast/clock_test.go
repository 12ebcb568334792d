package pulsarcast

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

const year = 365 * 24 * time.Hour

func TestARootWithAFastClockForgetsNothingEarly(t *testing.T) {
	n, d, inbox := storedTopic(t, 1)
	root := n.nodes[0]
	root.Stop()
	root.SetClock(year)
	root.startAgain()
	n.RunFor(5 * time.Minute)
	root.resume(d.ID, inbox)
	n.expect(inbox, "a", "b", "c")
}

func TestANodeWithAFastClockForgetsNothingEarly(t *testing.T) {
	n := smallNet(t, 6)
	d := n.nodes[0].create(event.TopicSpec{Name: "a"})
	fast := n.add(sim.NodeConfig{})
	fast.SetClock(year)
	fast.start()
	n.await("the node to join", fast.Joined)
	live, paused := fast.subscribe(d.ID), fast.subscribe(d.ID)
	fast.pause(paused)
	n.nodes[1].publish(d, "a")
	n.RunFor(5 * time.Minute)
	n.nodes[1].publish(d, "b")
	fast.resume(d.ID, paused)
	n.expect(live, "a", "b")
	n.expect(paused, "a", "b")
}
