package scoutsubs_test

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// This file has the faults that the search draws from.

func (c *chaos) withRole(attribute, role string) *node {
	return pick(c.rng, c.where(func(n *node) bool { return slices.Contains(n.tree(attribute).Roles, role) }))
}

func (c *chaos) victim() (n *node) {
	attribute := c.attribute()
	shortcutStart := pick(c.rng, c.where(func(n *node) bool { return len(n.neighbours(attribute, "shortcut")) > 0 }))
	switch kind := c.rng.IntN(8); {
	case kind < 3:
		n = c.withRole(attribute, "rendezvous")
	case kind == 3:
		n = c.withRole(attribute, "backup")
	case kind == 4:
		n = c.withRole(attribute, "relay")
	case kind == 5 && shortcutStart != nil:
		n = pick(c.rng, append(shortcutStart.neighbours(attribute, "shortcut"), shortcutStart))
	case kind == 6:
		n = pick(c.rng, c.publishers)
	}
	if n == nil || !n.Up() {
		n = c.any()
	}
	return n
}

func (c *chaos) crash() {
	n := c.victim()
	how := pick(c.rng, []string{"loud", "loud", "silent", "silent", "leave"})
	c.note("crash", n.name, how)
	if how == "leave" {
		n.leave()
	} else {
		n.Crash(how == "silent")
	}
	if c.rng.IntN(2) == 0 {
		c.restartWithin(pick(c.rng, []time.Duration{time.Second, 20 * time.Second}), n)
	}
}

func (c *chaos) partition() {
	servers := c.where(func(n *node) bool { return !n.client })
	c.rng.Shuffle(len(servers), func(i, j int) { servers[i], servers[j] = servers[j], servers[i] })
	// Each side keeps f+1 servers through the crashes.
	least := min(2*c.config.Replicas+1, len(servers)/2)
	members := append(servers[:least+c.rng.IntN(len(servers)-2*least+1)], c.where(func(n *node) bool { return n.client && c.rng.IntN(2) == 0 })...)
	var (
		side  []*sim.Node
		names []string
	)
	for _, n := range members {
		side, names = append(side, n.Node), append(names, n.name)
	}
	if c.rng.IntN(3) == 0 {
		c.note("one-way partition", names...)
		c.PartitionOneWay(side)
	} else {
		c.note("partition", names...)
		c.Partition(side)
	}
	length := c.upTo(40 * time.Second)
	c.cuts = append(c.cuts, [2]time.Time{c.Now(), c.Now().Add(length)})
	for range 12 {
		c.After(c.upTo(length+20*time.Second), c.publishOne)
	}
	c.After(length, func() {
		c.note("heal")
		c.Heal()
	})
}

func (c *chaos) join() {
	// Several, so that one is likely to be closer to some key than its rendezvous.
	for range 3 {
		c.note("join", c.addServer().name)
	}
}

func (c *chaos) breakStreams() {
	for range 4 {
		n := c.victim()
		for _, id := range n.peer.Links.Watched() {
			if other := c.node(id); c.rng.IntN(2) == 0 {
				c.note("break", n.name, other.name)
				c.BreakStream(n.Node, other.Node)
			} else {
				c.BreakStream(other.Node, n.Node)
			}
		}
	}
}

func (c *chaos) delay() {
	n := c.victim()
	c.note("delay", n.name)
	n.SetDelay(c.upTo(500*time.Millisecond), c.upTo(300*time.Millisecond))
	c.After(c.upTo(10*time.Second), func() { n.SetDelay(0, 0) })
}

func (c *chaos) subscribeAt(n *node) {
	s := n.subscribe(c.filter())
	c.note("subscribe", s.String())
	for range 4 {
		c.After(c.upTo(400*time.Millisecond), c.publishOne)
	}
}

func (c *chaos) subscribe() { c.subscribeAt(c.any()) }

// joinAtRelay revokes a shortcut, if there is one.
func (c *chaos) joinAtRelay() {
	if n := c.withRole(c.attribute(), "relay"); n != nil {
		c.subscribeAt(n)
	}
}

func (c *chaos) unsubscribe() {
	s := pick(c.rng, c.subs)
	c.note("unsubscribe", s.String())
	s.close()
}

func (c *chaos) stall() {
	s := pick(c.rng, c.subs)
	c.note("stall", s.String())
	s.stalled = true
	c.After(c.upTo(30*time.Second), s.resume)
}

// restartWithin starts the node again by then, if it is down.
func (c *chaos) restartWithin(d time.Duration, n *node) {
	c.After(c.upTo(d), func() {
		if !n.Up() {
			c.note("restart", n.name)
			n.start()
		}
	})
}

func (c *chaos) freeze() {
	n, length := c.victim(), c.upTo(pick(c.rng, []time.Duration{4 * time.Second, 20 * time.Second}))
	c.note("freeze", n.name, length.String())
	n.Freeze(length)
	c.freezes = append(c.freezes, [2]time.Time{c.Now(), c.Now().Add(length)})
}

// withDisk returns a holder that has a disk, or nil.
func (c *chaos) withDisk() *node {
	holders := c.closest(c.attribute())[:c.config.Replicas+1]
	return pick(c.rng, slices.DeleteFunc(holders, func(n *node) bool { return !n.durable || n.released || n.storage().Logs == 0 }))
}

// damage spoils stored values without a word, and so is found only by reading them.
func (c *chaos) damage() {
	n := c.withDisk()
	if n == nil {
		return
	}
	for range 1 + c.rng.IntN(3) {
		path := backup.StorePath + pick(c.rng, []string{"", "/2/j", "/2/j", "/2/i", "/2/l", "/2/state"})
		c.note("damage", n.name, n.Damage(path, pick(c.rng, []sim.Damage{sim.FlipBit, sim.CutShort, sim.Vanish})))
	}
	c.damageTimes = append(c.damageTimes, c.Now())
	if c.damaged = append(c.damaged, n); c.rng.IntN(2) == 0 {
		n.Crash(false)
		c.restartWithin(time.Second, n)
	}
}

func (c *chaos) loseSyncedWrites() {
	if n := c.withDisk(); n != nil {
		c.note("lose synced writes", n.name)
		n.Crash(c.rng.IntN(2) == 0)
		n.LoseSynced()
		c.restartWithin(3*time.Second, n)
	}
}

// failDisk stops a node at its next read or write. The operator sees to it a little later.
func (c *chaos) failDisk() {
	n := c.withDisk()
	if n == nil {
		return
	}
	if c.note("failing disk", n.name); c.rng.IntN(2) == 0 {
		n.SetDiskFull(true)
	} else {
		n.FailRead(true)
	}
	c.After(c.upTo(time.Second), func() {
		n.SetDiskFull(false)
		n.FailRead(false)
		c.restartWithin(5*time.Second, n)
	})
}

// powerCut stops every server at the moment of a receipt, so each loses writes that it
// has not synced. It is for networks in which all have disks.
func (c *chaos) powerCut() {
	p := c.any().publish("surf/ski/price=5", nil)
	c.RunUntil(func() bool { return p.done }, time.Minute)
	c.note("power cut")
	c.powerCutAt = c.Now()
	for _, n := range c.where(func(n *node) bool { return !n.client }) {
		n.Crash(true)
		c.restartWithin(time.Second, n)
	}
}

// setClock puts one peer's clock wrong, or back, perhaps while it is down.
func (c *chaos) setClock() {
	const year = 365 * 24 * time.Hour
	if c.wrongClock == nil {
		c.wrongClock = pick(c.rng, []*node{c.victim(), c.closest("price")[0]})
	}
	ahead := pick(c.rng, []time.Duration{0, time.Minute, 25 * time.Hour, year, 50 * year}) * time.Duration(1-2*c.rng.IntN(2))
	c.note("set clock", c.wrongClock.name, ahead.String())
	c.wrongClock.SetClock(ahead)
}

func (c *chaos) restartWithOtherClock() {
	if c.setClock(); c.wrongClock.Up() {
		c.note("crash", c.wrongClock.name)
		c.wrongClock.Crash(false)
		c.restartWithin(time.Second, c.wrongClock)
	}
}

// resumeAll has some subscribers start again from the text of their cursors.
func (c *chaos) resumeAll() {
	for _, s := range c.subs {
		if s.closed || s.readyStep == 0 || !s.node.Up() || s.node.Frozen() || c.rng.IntN(2) == 0 {
			continue
		}
		c.note("resume", s.String())
		s.node.Do(s.inner.Cancel)
		if err := s.cursor.UnmarshalText([]byte(s.cursor.String())); err != nil {
			c.t.Fatal(err)
		}
		s.subscribe(protocol.Start{After: s.cursor})
	}
}
