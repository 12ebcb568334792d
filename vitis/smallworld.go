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

func (p *Protocol) drawSmallWorld() {
	count, _ := p.config.slots()
	random := p.peer.Rand()
	first := random.IntN(2)
	for i := range count {
		p.table.far = append(p.table.far, farLink{scale: (float64(i) + random.Float64()) / float64(count), side: side((first + i) % 2)})
	}
}

// chooseSmallWorld improves the links that are missing or far from their length.
func (p *Protocol) chooseSmallWorld(candidates []descriptor) {
	a, b := p.table.ring[ahead], p.table.ring[behind]
	if a == nil || b == nil {
		return
	}
	// Friends lie all over the ring, so they serve as the longest links.
	_, friends := p.config.slots()
	longest := math.Log(math.MaxUint64 / 2 / float64(1+friends))
	shortest := min(longest, math.Log(float64(p.self.at.span(a.at, ahead))+float64(p.self.at.span(b.at, behind))))
	var lengths []float64
	for i := range p.table.far {
		link := &p.table.far[i]
		want, miss := shortest+link.scale*(longest-shortest), math.Inf(1)
		if link.n != nil {
			if miss = math.Abs(p.length(link.n.at)-want) - closeEnough; miss <= 0 {
				continue
			}
		}
		for j := len(lengths); j < len(candidates); j++ {
			lengths = append(lengths, p.length(candidates[j].at))
		}
		var best *descriptor
		for j := range candidates {
			d := &candidates[j]
			if m := math.Abs(lengths[j] - want); m < miss && p.self.at.span(d.at, link.side) <= math.MaxInt64 && p.available(d.id) {
				best, miss = d, m
			}
		}
		if best != nil {
			p.release(link.n, smallWorld)
			link.n = p.choose(best, smallWorld)
		}
	}
}

func (p *Protocol) length(to position) float64 { return math.Log(float64(p.self.at.distance(to))) }
