package baseline

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/sync/errgroup"

	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
)

const (
	redialEvery = time.Second
	settlePoll  = 50 * time.Millisecond
	// firstDialsAtOnce keeps the handshakes of a hundred hosts on a few cores from
	// starving each other into timeouts.
	firstDialsAtOnce = 2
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
	// Two nodes that list each other come to it at different times, and so make one connection.
	ahead := func(node int) int { return (node - site.Node + site.Nodes) % site.Nodes }
	slices.SortFunc(c.nodes, func(a, b int) int { return ahead(a) - ahead(b) })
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
	all := max(1, len(c.dialList.nodes))
	if c.site.MidStream {
		c.dial(ctx, all) // a peer that is down must not hold up the others
	} else {
		c.dial(ctx, firstDialsAtOnce)
	}
	c.dialing.Go(func() {
		for clock.Sleep(c.ctx, redialEvery) {
			c.dial(c.ctx, all)
		}
	})
	return nil, ctx.Err()
}

func (c *client) dial(ctx context.Context, atOnce int) {
	var dials errgroup.Group
	dials.SetLimit(atOnce)
	for _, node := range c.dialList.nodes {
		dials.Go(func() error {
			if p := c.site.Peers[node]; c.site.Host.Network().Connectedness(p.ID) != network.Connected {
				return c.site.Host.Connect(network.WithForceDirectDial(ctx, "no backoff"), p)
			}
			return nil
		})
	}
	_ = dials.Wait() // A peer may be down. If it should be up, Settle fails for lack of it.
}

// Settle waits until the node has heard the subscriptions of those it dials, and has a
// mesh for each of its own.
//
// When the library loses its stream to a peer that is still connected, as when the
// second of two connections fails, it forgets that peer's topics and is never told
// them again. So Settle hangs up on a peer that stays unheard, which is then redialled.
func (c *client) Settle(ctx context.Context) error {
	patience, meshSize := c.site.LingerTime()+2*redialEvery, c.meshLow
	retryAt := time.Now().Add(patience)
	for _, topic := range slices.Sorted(maps.Keys(c.dialList.first)) {
		for len(c.unheard(topic)) > 0 || !c.hasMesh(topic, meshSize) {
			if !clock.Sleep(ctx, settlePoll) {
				return fmt.Errorf("the mesh of topic %q has not formed, and nodes %v are unheard: %w", topic, c.unheard(topic), ctx.Err())
			}
			if time.Now().Before(retryAt) {
				continue
			}
			for _, node := range c.unheard(topic) {
				_ = c.site.Host.Network().ClosePeer(c.site.IDs[node]) // it may have closed already
			}
			// Peers with full meshes turn a node away for a minute, so one link has to do.
			patience, meshSize = 2*patience, min(meshSize, 1)
			retryAt = time.Now().Add(patience)
		}
	}
	return nil
}

// unheard returns the listed subscribers of a topic that the library doesn't know as such.
func (c *client) unheard(topic string) []int {
	known := c.pubsub.ListPeers(topic)
	return slices.DeleteFunc(slices.Clone(c.dialList.first[topic]), func(node int) bool { return slices.Contains(known, c.site.IDs[node]) })
}

func (c *client) hasMesh(topic string, least int) bool {
	size, subscribed := c.tracer.meshSize(topic)
	return !subscribed || size >= min(least, len(c.dialList.first[topic]))
}
