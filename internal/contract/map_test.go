package contract_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

func TestAMapKeepsItsOrderThroughDeletionsDuringIteration(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var (
			m     contract.Map[int, int]
			naive []int
		)
		for range 20 {
			key := rng.IntN(15)
			if m.Set(key, -key); !slices.Contains(naive, key) {
				naive = append(naive, key)
			}
		}
		var visited []int
		for key, value := range m.All() {
			if value != -key || !slices.Contains(naive, key) {
				t.Fatalf("seed %d: visited %d: %d", seed, key, value)
			}
			visited = append(visited, key)
			for _, gone := range []int{key, rng.IntN(15), rng.IntN(15)}[rng.IntN(2):] {
				m.Delete(gone)
				naive = slices.DeleteFunc(naive, func(k int) bool { return k == gone })
			}
		}
		if !slices.Equal(m.Keys(), naive) || slices.ContainsFunc(naive, func(k int) bool { return !slices.Contains(visited, k) }) {
			t.Fatalf("seed %d: keys %v, want %v; visited %v", seed, m.Keys(), naive, visited)
		}
	}
}
