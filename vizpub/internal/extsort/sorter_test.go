package extsort

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestRowsGroupAlikeInMemoryAndOnDisk(t *testing.T) {
	for _, batch := range []int{0, 1, 7, 100} {
		random := rand.New(rand.NewPCG(1, 0))
		s, want := Sorter{batch: batch}, make([][]Row, 50)
		for i := range int32(300) {
			key, r := random.Int32N(40), Row{i, -1, random.Int32()}
			s.Add(key, r)
			want[key] = append(want[key], r)
		}
		var got [][]Row
		for _, rows := range s.Groups(len(want)) {
			got = append(got, slices.Clone(rows))
		}
		if !slices.EqualFunc(got, want, slices.Equal) || s.err != nil || (s.file != nil) != (batch > 0) {
			t.Errorf("batch %d, seed 1: error %v, groups %v", batch, s.err, got)
		}
		s.Close()
	}
}
