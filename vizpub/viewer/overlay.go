package viewer

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/smartpubsub/smartpubsub/vizpub"
	"github.com/smartpubsub/smartpubsub/vizpub/internal/extsort"
	"github.com/smartpubsub/smartpubsub/vizpub/internal/graphs"
)

// A link is a vizpub.Neighbour with each string replaced by its number.
type link struct{ peer, kind, topic int32 }

func compareLinks(a, b link) int {
	return cmp.Or(cmp.Compare(a.peer, b.peer), cmp.Compare(a.kind, b.kind), cmp.Compare(a.topic, b.topic))
}

type role struct{ kind, topic int32 }

// nodeState is a vizpub.State with each string replaced by its number. It is
// never modified.
type nodeState struct {
	links           []link // in order
	topics, filters []int32
	roles           []role
}

// A span is the intervals from first to last, both included.
type span struct{ first, last int32 }

type overlayNode struct {
	name string
	// state is nil while the node is not live.
	state *nodeState
	// links are those of state to live peers, each there since the interval
	// at the same place in since.
	links []link
	since []int32
	// uptime lists the spans in which the node was up.
	uptime []span
	// rank is a hash of the ID, by which nodes are sampled as pivots.
	rank uint64
}

// overlay follows the graph through the second pass.
type overlay struct {
	*survey
	nodes []overlayNode
	live  []int32
	// spells holds, by source node, a row for each spell, which is GEXF's word for
	// a span in which a link exists: its peer, kind and topic, and the first and
	// last interval.
	spells extsort.Sorter
}

func newOverlay(s *survey) *overlay {
	o := &overlay{survey: s, nodes: make([]overlayNode, len(s.nodes.list))}
	for i, id := range s.nodes.list {
		sum := sha256.Sum256([]byte(id))
		o.nodes[i].rank = binary.BigEndian.Uint64(sum[:])
	}
	return o
}

// advance moves on to an interval, and reports whether the graph or the
// subscriptions changed.
func (o *overlay) advance(at int32, in *vizpub.Interval) (changed bool) {
	o.live = o.live[:0]
	for _, n := range in.Nodes {
		number := o.survey.nodes.find(n.ID)
		node := &o.nodes[number]
		changed = changed || n.Changed
		if n.Gone {
			node.state = nil
			continue
		}
		if node.state == nil {
			node.uptime = append(node.uptime, span{first: at})
		}
		node.uptime[len(node.uptime)-1].last = at
		if n.Changed || node.state == nil {
			node.state, node.name = o.convert(number, n.State), cmp.Or(n.State.Name, node.name)
		}
		o.live = append(o.live, number)
	}
	slices.Sort(o.live)
	if changed {
		o.relinkAll(at)
	}
	return changed
}

func (o *overlay) convert(self int32, s vizpub.State) *nodeState {
	state := &nodeState{}
	for _, n := range s.Neighbours {
		if peer := o.survey.nodes.find(n.ID); o.reports[peer] && peer != self {
			state.links = append(state.links, link{peer, o.texts.number(string(n.Kind)), o.texts.number(n.Topic)})
		}
	}
	slices.SortFunc(state.links, compareLinks)
	state.links = slices.Compact(state.links)
	for _, topic := range s.Topics {
		state.topics = append(state.topics, o.texts.number(topic))
	}
	slices.Sort(state.topics)
	state.topics = slices.Compact(state.topics)
	for _, filter := range subscriptionsOf(s) {
		state.filters = append(state.filters, o.texts.number(filter))
	}
	for _, r := range s.Roles {
		state.roles = append(state.roles, role{o.texts.number(string(r.Kind)), o.texts.number(r.Topic)})
	}
	return state
}

func (o *overlay) relinkAll(at int32) {
	var links []link
	for i := range o.nodes {
		node := &o.nodes[i]
		links = links[:0]
		if node.state != nil {
			for _, l := range node.state.links {
				if o.nodes[l.peer].state != nil {
					links = append(links, l)
				}
			}
		}
		if !slices.Equal(links, node.links) {
			o.relink(int32(i), slices.Clone(links), at)
		}
	}
}

// relink gives a node new links, and ends the spells of those it has lost.
func (o *overlay) relink(number int32, links []link, at int32) {
	node := &o.nodes[number]
	since := slices.Repeat([]int32{at}, len(links))
	for i, l := range node.links {
		if j, kept := slices.BinarySearchFunc(links, l, compareLinks); kept {
			since[j] = node.since[i]
		} else {
			o.spells.Add(number, extsort.Row{l.peer, l.kind, l.topic, node.since[i], at - 1})
		}
	}
	node.links, node.since = links, since
}

// finish ends the spells that last to the end.
func (o *overlay) finish() {
	for i := range o.nodes {
		o.relink(int32(i), nil, int32(o.intervals))
	}
}

// structure is the measures of one graph.
type structure struct {
	// values has a column for each measure of structure, by place in live.
	values     [firstCounter][]float64
	links      int
	components int
	sampled    bool
	topics     diameters
}

func (o *overlay) measure(exact bool) structure {
	var s structure
	n := len(o.live)
	for m := range s.values {
		s.values[m] = make([]float64, n)
	}
	vertex, rank := make([]int32, len(o.nodes)), make([]uint64, n)
	for v, number := range o.live {
		vertex[number], rank[v] = int32(v), o.nodes[number].rank
	}
	g := make(graphs.Graph, n)
	for v, number := range o.live {
		node := &o.nodes[number]
		s.values[nodeSubscriptions][v] = float64(len(node.state.filters))
		for i, l := range node.links {
			if i == 0 || l.peer != node.links[i-1].peer {
				g.Join(int32(v), vertex[l.peer])
				s.values[nodeDegreeOut][v]++
				s.values[nodeDegreeIn][vertex[l.peer]]++
				s.links++
			}
		}
	}
	g.Tidy()
	for v := range g {
		s.values[nodeDegree][v] = float64(len(g[v]))
	}
	pivots := graphs.DefaultPivots
	if exact {
		pivots = n
	}
	c := graphs.MeasureCentrality(g, rank, pivots)
	s.values[nodeClustering], s.values[nodeBetweenness] = g.Clustering(), c.Betweenness
	s.values[nodeCloseness], s.values[nodeEccentricity] = c.Closeness, c.Eccentricity
	s.components, s.sampled = c.Components, c.Sampled
	s.topics = o.topicDiameters(exact || n <= graphs.ExactNodes)
	return s
}
