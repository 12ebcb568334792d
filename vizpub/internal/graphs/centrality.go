package graphs

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/graph/network"
	"gonum.org/v1/gonum/graph/path"
	"gonum.org/v1/gonum/graph/topo"
)

const (
	// ExactNodes is the largest graph that gonum measures. Its algorithms start
	// from every vertex, which takes minutes for one graph of 2,000.
	ExactNodes = 128
	// DefaultPivots is how many vertices of each component a larger graph is
	// searched from.
	DefaultPivots = 64
	// farSweeps is how often a search goes on from the farthest vertex found.
	// Two make the eccentricities of a tree exact.
	farSweeps = 3
)

// centrality holds measures of each vertex, scaled as networkx scales them.
type centrality struct {
	Betweenness, Closeness, Eccentricity []float64
	Components                           int
	Sampled                              bool
}

// MeasureCentrality measures a graph of up to ExactNodes vertices exactly. For a
// larger one it takes as pivots the vertices of lowest rank, so that the sample
// stays the same from one interval to the next.
func MeasureCentrality(g Graph, rank []uint64, pivots int) centrality {
	n := len(g)
	c := centrality{Betweenness: make([]float64, n), Closeness: make([]float64, n), Eccentricity: make([]float64, n)}
	if n == 0 {
		return c
	}
	var components [][]int32
	for _, nodes := range topo.ConnectedComponents(g) {
		component := make([]int32, len(nodes))
		for i, v := range nodes {
			component[i] = int32(v.ID())
		}
		slices.SortFunc(component, func(a, b int32) int { return cmp.Or(cmp.Compare(rank[a], rank[b]), cmp.Compare(a, b)) })
		components = append(components, component)
	}
	c.Components = len(components)
	if n <= ExactNodes {
		c.exactly(g)
	} else {
		c.fromPivots(g, components, pivots)
	}
	c.scale(components)
	return c
}

// exactly uses gonum. Like fromPivots, it leaves in Closeness the sum of a vertex's
// distances, which scale then inverts.
func (c *centrality) exactly(g Graph) {
	paths := path.DijkstraAllPaths(g)
	for _, m := range []struct {
		into []float64
		from map[int64]float64
	}{
		{c.Betweenness, network.Betweenness(g)},
		{c.Closeness, network.Farness(g, paths)},
		{c.Eccentricity, network.Eccentricity(g, paths)},
	} {
		for v, value := range m.from {
			m.into[v] = value
		}
	}
}

// fromPivots is Brandes's algorithm from a sample of sources, which gonum
// lacks. The eccentricities that it finds are lower bounds.
func (c *centrality) fromPivots(g Graph, components [][]int32, pivots int) {
	s := newSearch(g)
	paths, dependency := make([]float64, len(g)), make([]float64, len(g))
	for _, component := range components {
		k := min(pivots, len(component))
		c.Sampled = c.Sampled || k < len(component)
		weight := float64(len(component)) / float64(k)
		for _, pivot := range component[:k] {
			s.from(pivot)
			s.dependencies(paths, dependency)
			for _, v := range s.reached[1:] {
				c.Betweenness[v] += weight * dependency[v]
				c.Closeness[v] += weight * float64(s.distance[v])
			}
			c.raiseEccentricity(s)
		}
		for range farSweeps {
			s.from(s.reached[len(s.reached)-1])
			c.raiseEccentricity(s)
		}
	}
}

// raiseEccentricity raises each vertex's eccentricity to its distance in the last search.
func (c *centrality) raiseEccentricity(s *search) {
	for _, v := range s.reached {
		c.Eccentricity[v] = max(c.Eccentricity[v], float64(s.distance[v]))
	}
}

// dependencies finds how much the shortest paths from the last search's
// source depend on each vertex.
func (s *search) dependencies(paths, dependency []float64) {
	for _, v := range s.reached {
		paths[v], dependency[v] = 0, 0
	}
	paths[s.reached[0]] = 1
	for _, v := range s.reached {
		for _, u := range s.g[v] {
			if s.distance[u] == s.distance[v]+1 {
				paths[u] += paths[v]
			}
		}
	}
	for _, v := range slices.Backward(s.reached) {
		for _, u := range s.g[v] {
			if s.distance[u] == s.distance[v]+1 {
				dependency[v] += paths[v] / paths[u] * (1 + dependency[u])
			}
		}
	}
}

// scale brings betweenness and closeness between 0 and 1. Closeness shrinks
// with the share of the graph that a vertex can't reach (Wasserman and Faust).
func (c *centrality) scale(components [][]int32) {
	n := float64(len(c.Closeness))
	for _, component := range components {
		others := float64(len(component) - 1)
		for _, v := range component {
			if n > 2 {
				c.Betweenness[v] = min(c.Betweenness[v]/((n-1)*(n-2)), 1)
			}
			if far := c.Closeness[v]; far > 0 {
				c.Closeness[v] = min(others/far, 1) * others / (n - 1)
			}
		}
	}
}
