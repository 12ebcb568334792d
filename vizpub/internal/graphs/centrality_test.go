package graphs

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func TestEstimatesForALargeTreeAreClose(t *testing.T) {
	const nodes, seed = 1000, 1
	random := rand.New(rand.NewPCG(seed, 0))
	g, rank := make(Graph, nodes), make([]uint64, nodes)
	for v := range int32(nodes) {
		if rank[v] = random.Uint64(); v > 0 {
			g.Join(v, random.Int32N(v))
		}
	}
	g.Tidy()
	exact, sampled := MeasureCentrality(g, rank, nodes), MeasureCentrality(g, rank, DefaultPivots)
	if exact.Sampled || !sampled.Sampled || !slices.Equal(exact.Eccentricity, sampled.Eccentricity) {
		t.Errorf("seed %d: wrong mark of sampling, or eccentricities that differ", seed)
	}
	for name, pair := range map[string][2][]float64{
		"betweenness": {exact.Betweenness, sampled.Betweenness}, "closeness": {exact.Closeness, sampled.Closeness},
	} {
		if ratio := stat.Mean(pair[1], nil) / stat.Mean(pair[0], nil); math.Abs(ratio-1) > 0.1 || stat.Correlation(pair[0], pair[1], nil) < 0.95 {
			t.Errorf("seed %d: mean %s is %.2f times the exact one, or the nodes' values stray", seed, name, ratio)
		}
	}
	if length, _ := Diameter(g, nodes, true); float64(length) != slices.Max(exact.Eccentricity) {
		t.Errorf("seed %d: sweeps found the diameter %d", seed, length)
	}
}
