package baseline

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
)

const (
	redialEvery = time.Second
	settlePoll  = 50 * time.Millisecond
)

// dialList is the nodes that one node dials.
type dialList struct {
	nodes []int
	// first holds, by topic, those of them that subscribe before the first event.
	first map[string][]int
}

// newDialList picks, for each topic that the node reads or writes, the next
// subscriber on a ring, which connects them all, and some at random. A pair is
// equally likely in every topic, so that topics share connections.
func newDialList(site *experiment.Site, links int) dialList {
	early, all, mine := members(site)
	c := dialList{first: map[string][]int{}}
	for topic := range mine {
		c.first[topic] = choose(site, early[topic], links)
		c.nodes = slices.Concat(c.nodes, c.first[topic], choose(site, all[topic], links))
	}
	slices.Sort(c.nodes)
	c.nodes = slices.Compact(c.nodes)
	return c
}

// members returns the other nodes that subscribe to each topic, from the start
// and at any time, and the topics of this node.
func members(site *experiment.Site) (early, all map[string][]int, mine map[string]bool) {
	early, all, mine = map[string][]int{}, map[string][]int{}, map[string]bool{}
	for _, s := range site.Plan.Subs {
		topic, _ := s.Filter.FirstTopic()
		if s.Node == site.Node {
			mine[topic] = true
			continue
		}
		all[topic] = append(all[topic], s.Node)
		if s.At == 0 && !slices.Contains(site.Plan.Absent, s.Node) {
			early[topic] = append(early[topic], s.Node)
		}
	}
	for _, e := range site.Plan.Events {
		if e.Node == site.Node {
			topic, _ := e.Attributes.FirstTopic()
			mine[topic] = true
		}
	}
	return early, all, mine
}

func choose(site *experiment.Site, subscribers []int, links int) []int {
	others := slices.Compact(slices.Sorted(slices.Values(subscribers)))
	if len(others) <= links {
		return others
	}
	place, _ := slices.BinarySearch(others, site.Node)
	next := others[place%len(others)]
	rank := func(node int) uint64 {
		return rand.NewPCG(site.Seed, uint64(min(node, site.Node)*site.Nodes+max(node, site.Node))).Uint64()
	}
	slices.SortFunc(others, func(a, b int) int { return cmp.Compare(rank(a), rank(b)) })
	if others = others[:links]; !slices.Contains(others, next) {
		others = append(others, next)
	}
	return others
}

// Prepare dials the listed peers, and goes on doing so, as a discovery service would
// after a crash or a partition.
func (c *client) Prepare(ctx context.Context) (experiment.Notes, error) {
	c.dial(ctx)
	c.dialing.Go(func() {
		for clock.Sleep(c.ctx, redialEvery) {
			c.dial(c.ctx)
		}
	})
	return nil, ctx.Err()
}

func (c *client) dial(ctx context.Context) {
	var dials sync.WaitGroup
	for _, node := range c.dialList.nodes {
		if p := c.site.Peers[node]; c.site.Host.Network().Connectedness(p.ID) != network.Connected {
			// A peer may be down. If it should be up, Settle fails for lack of it.
			dials.Go(func() { _ = c.site.Host.Connect(network.WithForceDirectDial(ctx, "no backoff"), p) })
		}
	}
	dials.Wait()
}

// Settle waits until the node has heard the subscriptions of those it dials, and has a
// mesh for each of its own.
func (c *client) Settle(ctx context.Context) error {
	for _, topic := range slices.Sorted(maps.Keys(c.dialList.first)) {
		for !c.settled(topic) {
			if !clock.Sleep(ctx, settlePoll) {
				return fmt.Errorf("the mesh of topic %q has not formed: %w", topic, ctx.Err())
			}
		}
	}
	return nil
}

func (c *client) settled(topic string) bool {
	known, want := c.pubsub.ListPeers(topic), c.dialList.first[topic]
	if slices.ContainsFunc(want, func(node int) bool { return !slices.Contains(known, c.site.IDs[node]) }) {
		return false
	}
	size, subscribed := c.tracer.meshSize(topic)
	return !c.meshed || !subscribed || size >= min(pubsub.GossipSubDlo, len(want))
}
