package vitis

import "math"

// closeEnough is how far a small-world link's length may be from the one drawn
// for it, as a logarithm of their ratio. Insisting on more only rewires paths.
const closeEnough = 0.7

// farLink is a small-world link. Lengths are harmonic, as in Symphony: evenly
// spread on a logarithmic scale, between the spacing of peers and the longest.
type farLink struct {
	scale float64 // from 0 to 1
	side  side
	n     *neighbour
}

func (tb *table) drawSmallWorld() {
	count, _ := tb.config.slots()
	random := tb.peer.Rand()
	first := random.IntN(2)
	for i := range count {
		tb.far = append(tb.far, farLink{scale: (float64(i) + random.Float64()) / float64(count), side: side((first + i) % 2)})
	}
}

// chooseSmallWorld improves the links that are missing or far from their length.
func (tb *table) chooseSmallWorld(candidates []descriptor) {
	a, b := tb.ring[ahead], tb.ring[behind]
	if a == nil || b == nil {
		return
	}
	// Friends lie all over the ring, so they serve as the longest links.
	_, friends := tb.config.slots()
	longest := math.Log(math.MaxUint64 / 2 / float64(1+friends))
	shortest := min(longest, math.Log(float64(tb.self.at.span(a.at, ahead))+float64(tb.self.at.span(b.at, behind))))
	var lengths []float64
	for i := range tb.far {
		link := &tb.far[i]
		want, miss := shortest+link.scale*(longest-shortest), math.Inf(1)
		if link.n != nil {
			if miss = math.Abs(tb.length(link.n.at)-want) - closeEnough; miss <= 0 {
				continue
			}
		}
		for j := len(lengths); j < len(candidates); j++ {
			lengths = append(lengths, tb.length(candidates[j].at))
		}
		var best *descriptor
		for j := range candidates {
			d := &candidates[j]
			if m := math.Abs(lengths[j] - want); m < miss && tb.self.at.span(d.at, link.side) <= math.MaxInt64 && tb.neighbours.available(d.id) {
				best, miss = d, m
			}
		}
		if best != nil {
			tb.neighbours.release(link.n, smallWorld)
			link.n = tb.neighbours.choose(best, smallWorld)
		}
	}
}

func (tb *table) length(to position) float64 { return math.Log(float64(tb.self.at.distance(to))) }
