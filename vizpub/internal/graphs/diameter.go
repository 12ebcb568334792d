package graphs

// Diameter is the longest distance among the vertices below subscribers, and
// the number of components that they lie in. With sweep it searches only from
// far ends, which is exact on a tree and a lower bound elsewhere.
func Diameter(g Graph, subscribers int32, sweep bool) (length int32, parts int) {
	s := newSearch(g)
	seen := make([]bool, len(g))
	farthest := func(source int32) (far int32) {
		s.from(source)
		for _, v := range s.reached {
			if seen[v] = true; v < subscribers {
				far = v
			}
		}
		length = max(length, s.distance[far])
		return far
	}
	for v := range subscribers {
		if !seen[v] {
			parts++
		} else if sweep {
			continue
		}
		far := farthest(v)
		for i := 0; sweep && i < farSweeps; i++ {
			far = farthest(far)
		}
	}
	return length, parts
}
