package viewer

import (
	"maps"
	"math"
	"slices"

	"github.com/smartpubsub/smartpubsub/vizpub/internal/graphs"
)

// exactSubscribers is the most subscribers of a topic in a large graph from
// each of whom a search is made.
const exactSubscribers = 8

// diameters sums up the topics that have two subscribers or more.
type diameters struct {
	mean, longest float64
	widest        int32
	// split counts the topics whose subscribers are not all connected.
	split   int
	sampled bool
}

// topicGraph is the part of the overlay that serves one topic.
type topicGraph struct {
	subscribers []int32
	edges       [][2]int32
}

// topicDiameters measures, for each topic, the longest shortest path between
// two of its subscribers. A path may take the topic's own links, through
// relays too, and links of no topic between two subscribers.
func (o *overlay) topicDiameters(exact bool) diameters {
	d := diameters{mean: math.NaN(), longest: math.NaN(), widest: none}
	topics := o.topicGraphs()
	vertex := slices.Repeat([]int32{none}, len(o.nodes))
	sum, count := 0, 0
	for _, topic := range slices.Sorted(maps.Keys(topics)) {
		t := topics[topic]
		if len(t.subscribers) < 2 {
			continue
		}
		sweep := !exact && len(t.subscribers) > exactSubscribers
		length, parts := graphs.Diameter(t.graph(vertex), int32(len(t.subscribers)), sweep)
		if d.widest == none || float64(length) > d.longest {
			d.longest, d.widest = float64(length), topic
		}
		if parts > 1 {
			d.split++
		}
		d.sampled = d.sampled || sweep
		sum, count = sum+int(length), count+1
	}
	if count > 0 {
		d.mean = float64(sum) / float64(count)
	}
	return d
}

func (o *overlay) topicGraphs() map[int32]*topicGraph {
	topics := map[int32]*topicGraph{}
	for _, v := range o.live {
		for _, topic := range o.nodes[v].state.topics {
			if topics[topic] == nil {
				topics[topic] = &topicGraph{}
			}
			topics[topic].subscribers = append(topics[topic].subscribers, v)
		}
	}
	add := func(topic, a, b int32) {
		if t := topics[topic]; t != nil {
			t.edges = append(t.edges, [2]int32{a, b})
		}
	}
	for _, v := range o.live {
		for _, l := range o.nodes[v].links {
			if l.topic != 0 {
				add(l.topic, v, l.peer)
				continue
			}
			for _, topic := range o.nodes[v].state.topics {
				if _, shared := slices.BinarySearch(o.nodes[l.peer].state.topics, topic); shared {
					add(topic, v, l.peer)
				}
			}
		}
	}
	return topics
}

// graph numbers the subscribers first. It borrows vertex, which is all none.
func (t *topicGraph) graph(vertex []int32) graphs.Graph {
	var nodes []int32
	number := func(node int32) {
		if vertex[node] == none {
			vertex[node], nodes = int32(len(nodes)), append(nodes, node)
		}
	}
	for _, node := range t.subscribers {
		number(node)
	}
	for _, e := range t.edges {
		number(e[0])
		number(e[1])
	}
	g := make(graphs.Graph, len(nodes))
	for _, e := range t.edges {
		g.Join(vertex[e[0]], vertex[e[1]])
	}
	for _, node := range nodes {
		vertex[node] = none
	}
	return g
}
