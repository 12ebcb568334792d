package graphs

import (
	"slices"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/iterator"
	"gonum.org/v1/gonum/graph/simple"
)

// Graph is a simple undirected graph of the vertices 0 to n-1, each with
// its neighbours in order. It is a gonum graph.Undirected that, unlike
// gonum's own, always iterates alike: equal recordings give equal exports.
type Graph [][]int32

var _ graph.Undirected = Graph(nil)

// Join adds an edge.
func (g Graph) Join(a, b int32) {
	g[a], g[b] = append(g[a], b), append(g[b], a)
}

// Tidy sorts the neighbours and removes repeats. Call it after the last Join.
func (g Graph) Tidy() {
	for v := range g {
		slices.Sort(g[v])
		g[v] = slices.Compact(g[v])
	}
}

func (g Graph) Node(id int64) graph.Node {
	if id < 0 || id >= int64(len(g)) {
		return nil
	}
	return simple.Node(id)
}

func (g Graph) Nodes() graph.Nodes {
	return iterator.NewImplicitNodes(0, len(g), func(id int) graph.Node { return simple.Node(id) })
}

func (g Graph) From(id int64) graph.Nodes {
	return iterator.NewImplicitNodes(0, len(g[id]), func(i int) graph.Node { return simple.Node(g[id][i]) })
}

func (g Graph) HasEdgeBetween(a, b int64) bool {
	_, found := slices.BinarySearch(g[a], int32(b))
	return found
}

func (g Graph) Edge(a, b int64) graph.Edge { return g.EdgeBetween(a, b) }

func (g Graph) EdgeBetween(a, b int64) graph.Edge {
	if !g.HasEdgeBetween(a, b) {
		return nil
	}
	return simple.Edge{F: simple.Node(a), T: simple.Node(b)}
}

// Clustering gives, for each vertex, the share of the pairs of its neighbours
// that are linked themselves.
func (g Graph) Clustering() []float64 {
	triangles := make([]float64, len(g))
	mark := make([]int, len(g))
	for v, around := range g {
		for _, u := range around {
			mark[u] = v + 1
		}
		// Each edge is visited from its end of higher degree, so that the cost of a hub
		// is not the square of its degree.
		for _, u := range around {
			if len(g[u]) > len(around) || len(g[u]) == len(around) && int(u) > v {
				continue
			}
			for _, w := range g[u] {
				if mark[w] == v+1 {
					triangles[w]++
				}
			}
		}
	}
	for v, around := range g {
		if d := float64(len(around)); d > 1 {
			triangles[v] /= d * (d - 1) / 2
		}
	}
	return triangles
}

// unreached is the distance of a vertex that a search did not get to.
const unreached = -1

// A search is a breadth-first search that can be run again cheaply.
type search struct {
	g Graph
	// distance holds the distance from the source, by vertex.
	distance []int32
	// reached is in order of distance.
	reached []int32
}

func newSearch(g Graph) *search {
	return &search{g: g, distance: slices.Repeat([]int32{unreached}, len(g))}
}

func (s *search) from(source int32) {
	for _, v := range s.reached {
		s.distance[v] = unreached
	}
	s.distance[source], s.reached = 0, append(s.reached[:0], source)
	for i := 0; i < len(s.reached); i++ {
		v := s.reached[i]
		for _, u := range s.g[v] {
			if s.distance[u] == unreached {
				s.distance[u] = s.distance[v] + 1
				s.reached = append(s.reached, u)
			}
		}
	}
}
