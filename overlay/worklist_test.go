package overlay_test

import (
	"slices"
	"testing"

	"github.com/smartpubsub/smartpubsub/overlay"
)

func TestWorkAddedMeanwhileWaitsAfterAPassAndIsDoneByADrain(t *testing.T) {
	var (
		list   overlay.WorkList[int]
		listed [3]bool
		done   []int
	)
	add := func(i int) { list.Add(i, &listed[i]) }
	do := func(i int) {
		if done = append(done, i); i > 0 {
			add(i - 1)
		}
	}
	add(2)
	add(2)
	if list.Pass(do); !slices.Equal(done, []int{2}) || list.Len() != 1 {
		t.Fatalf("a pass did %v and left %d items, want [2] and 1", done, list.Len())
	}
	add(2)
	if list.Drain(do); !slices.Equal(done, []int{2, 1, 2, 0, 1, 0}) {
		t.Fatalf("did %v, want [2 1 2 0 1 0]", done)
	}
}
