package compat

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

// Each test here starts a network of released nodes, puts it under load from
// released and current clients, and upgrades it. What the subscribers print is
// judged in subscriber_test.go.

func TestAnUpgradeLosesNothingOfContentSubscriptions(t *testing.T) {
	net := newNetwork(t)
	var returning []*subscriber
	for i, home := range net.nodes {
		name := net.attributeAt(home)
		c := net.addChannel(name, []string{"sub", name + "/" + filter}, []string{"pub"})
		c.replay = slices.Concat(c.subscribe, []string{"--since=1h"})
		returning = append(returning, c.addResumingSubscriber(fmt.Sprint("resuming subscriber ", i)))
		net.homes[name] = home
	}

	// These subscribers are away during each change, and then resume. Two stay
	// with their versions, and two are upgraded with the cursors that they have.
	upgradedAt := []int{0, 1, 3, len(net.steps()) + 1}
	resume := func(step int) {
		for i, s := range returning {
			if step >= upgradedAt[i] {
				s.start(net.current)
			} else {
				s.start(net.released)
			}
		}
	}
	resume(0)
	net.upgrade(func(step int, change func()) {
		for _, s := range returning {
			s.stop()
		}
		change()
		resume(step)
	})
}

func TestAnUpgradeLosesNothingOfAuthoredTopics(t *testing.T) {
	net := newNetwork(t)
	for i, home := range net.nodes {
		name, author := fmt.Sprint("topic", i), net.versions()[i%2]
		key, ordered := "--key="+net.authorAt(home), i >= 2
		create := []string{"topic", "create", name, key}
		if ordered {
			create = append(create, "--publishers=self", "--requests=anyone")
		}
		id := net.client(author, "author", create...).succeed()[0]
		if ordered {
			net.client(author, "countersigner of "+name, "topic", "sub", id, "none", key).ready()
		}
		c := net.addChannel(name, []string{"topic", "sub", id, filter}, []string{"topic", "pub", id})
		c.history = []string{"topic", "history", id, "--limit=100000"}
		// A fault may have a request countersigned twice, and its author told the other ID.
		c.idsMayDiffer = ordered
	}
	net.upgrade(nil)
}

func TestAnUpgradeLosesNothingOfGroups(t *testing.T) {
	net := newNetwork(t)
	var names []string
	recordings := t.TempDir()
	for _, b := range net.versions() {
		// Each name has a released and a current publisher. Both recruit the one
		// subscriber that offers to help, whose version differs from name to name.
		name := "helped-by-" + b.version
		names = append(names, name)
		subscribe := []string{"group", "sub", name + "/" + filter}
		c := net.addChannel(name, subscribe, []string{"group", "serve", name + "/digit[0,9]", "--region-limit=1"})
		offer := []string{"--capacity=50", "--listen=/ip4/127.0.0.1/tcp/0", "--record", filepath.Join(recordings, name)}
		c.addSubscriber(b, "helper", slices.Concat(subscribe, offer)...)
	}
	net.upgrade(func(_ int, change func()) {
		change()
		for _, name := range names {
			for _, b := range net.versions() {
				if found := net.client(b, "finder", "group", "find", name).succeed(); len(found) != len(net.versions()) {
					t.Fatalf("a %s client finds only these groups for %s: %q", b.version, name, found)
				}
			}
		}
	})
	for _, name := range names {
		if !slices.ContainsFunc(publications(t, filepath.Join(recordings, name)), func(p vizpub.Publication) bool { return p.Step == vizpub.Sent }) {
			t.Errorf("the helper of %s passed no event on", name)
		}
	}
}

func TestAnUpgradeLosesNothingOfVitis(t *testing.T) {
	net := newNetwork(t, "--vitis")
	// Vitis has no backups, so an event may end with the one node that has taken
	// it. Its publishers therefore pause for the moment in which a node stops.
	net.pauseToStop = true
	for i := range net.nodes {
		name := fmt.Sprint("topic", i)
		// Vitis promises order only while its overlay is still.
		net.addChannel(name, []string{"sub", name + "/" + filter}, []string{"pub"}).unordered = true
	}
	net.upgrade(nil)
}

// A step is one change to the network.
type step struct {
	name   string
	change func()
}

func (net *network) steps() []step {
	return []step{
		{"the first node stops, and returns upgraded", func() { net.replace(net.nodes[0], (*process).stop) }},
		{"the second node crashes, and returns upgraded", func() { net.replace(net.nodes[1], (*process).kill) }},
		{"a fourth node joins, while one is still released", func() { net.join(net.nodes[3], net.current) }},
		{"the last released node stops, and returns upgraded", func() { net.replace(net.nodes[2], (*process).stop) }},
	}
}

// replace ends a released node, lets the load go on without it, and starts
// today's binary on its data directory.
func (net *network) replace(n *node, end func(*process)) {
	net.checkCounters(n)
	net.up = slices.DeleteFunc(net.up, func(other *node) bool { return other == n })
	if net.pauseToStop {
		net.drain()
	}
	end(n.process)
	net.flow()
	net.join(n, net.current)
}

// upgrade takes the steps under load, and checks every delivery. If around is
// not nil, it is given each step's change to carry out. Steps count from 1.
func (net *network) upgrade(around func(step int, change func())) {
	if around == nil {
		around = func(_ int, change func()) { change() }
	}
	net.flow()
	for i, step := range net.steps() {
		net.logf("step %d: %s", i+1, step.name)
		around(i+1, step.change)
		net.awaitHomes()
		// The network must also take new subscribers of both versions in this state.
		c := net.channels[i%len(net.channels)]
		for _, b := range net.versions() {
			c.addSubscriber(b, fmt.Sprint("subscriber since step ", i+1), c.subscribe...)
		}
		net.flow()
	}
	net.logf("the load ends, and the past is read again")
	net.drain()
	for _, c := range net.channels {
		for _, b := range net.versions() {
			c.readPast(b)
		}
	}
	net.drain()
	for _, n := range net.up {
		net.checkCounters(n)
	}
	net.finish()
}
