package oracle

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func TestQuantilesAreWithinAThousandthOfTheSortedTruth(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	var h histogram
	all := make([]float64, 10_000)
	for i := range all {
		d := time.Duration(math.Exp(random.Float64() * 28))
		h.add(d)
		all[i] = milliseconds(d)
	}
	slices.Sort(all)
	for _, q := range Quantiles {
		want := all[max(0, int(math.Round(q*float64(len(all))))-1)]
		if got := *h.quantile(q); math.Abs(got-want) > want/1000 {
			t.Errorf("seed %d, quantile %v: got %v, want %v", seed, q, got, want)
		}
	}
}
