package graphs

import (
	"context"
	"math"

	"gonum.org/v1/gonum/spatial/barneshut"
	"gonum.org/v1/gonum/spatial/r2"
)

// The forces of the layout, in units where a link at rest is springLength.
const (
	springLength = 30
	repulsion    = 60
	gravity      = 0.04
	friction     = 0.6
	// layoutWork bounds the number of nodes times the number of rounds.
	layoutWork = 400_000
)

type body struct{ position, velocity r2.Vec }

func (b *body) Coord2() r2.Vec { return b.position }
func (b *body) Mass() float64  { return 1 }

// Layout gives each vertex a position by a force-directed layout: edges pull as
// springs, and all vertices repel.
func Layout(ctx context.Context, g Graph) ([]r2.Vec, error) {
	bodies := startingBodies(g)
	plane := barneshut.Plane{}
	for i := range bodies {
		plane.Particles = append(plane.Particles, &bodies[i])
	}
	rounds := min(400, max(20, layoutWork/max(len(g), 1)))
	for round := range rounds {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		heat := math.Pow(0.005, float64(round)/float64(rounds))
		pull(g, bodies, heat)
		// Reset fails if two nodes coincide; the springs then act alone.
		if plane.Reset() == nil {
			for i := range bodies {
				b := &bodies[i]
				force := r2.Sub(plane.ForceOn(b, 0.9, repel), r2.Scale(gravity, b.position))
				b.velocity = r2.Add(b.velocity, r2.Scale(heat, force))
			}
		}
		for i := range bodies {
			b := &bodies[i]
			b.velocity = r2.Scale(friction, b.velocity)
			b.position = r2.Add(b.position, b.velocity)
		}
	}
	positions := make([]r2.Vec, len(bodies))
	for i, b := range bodies {
		positions[i] = b.position
	}
	return positions, nil
}

// startingBodies puts the nodes on a spiral in depth-first order, which starts
// each branch of a tree in a sector of its own.
func startingBodies(g Graph) []body {
	bodies := make([]body, len(g))
	placed, count := make([]bool, len(g)), 0
	var stack []int32
	for root := range g {
		for stack = append(stack, int32(root)); len(stack) > 0; {
			v := stack[len(stack)-1]
			if stack = stack[:len(stack)-1]; placed[v] {
				continue
			}
			placed[v], stack = true, append(stack, g[v]...)
			_, depth := math.Modf(float64(count) * math.Phi)
			radius := springLength * math.Sqrt(float64(len(g))*(0.1+depth))
			sin, cos := math.Sincos(2 * math.Pi * float64(count) / float64(len(g)))
			bodies[v].position = r2.Vec{X: radius * cos, Y: radius * sin}
			count++
		}
	}
	return bodies
}

// pull weakens the springs of busy nodes, and moves the less busy end more.
func pull(g Graph, bodies []body, heat float64) {
	for v, around := range g {
		for _, u := range around {
			if int(u) < v {
				continue
			}
			a, b := &bodies[v], &bodies[u]
			degreeA, degreeB := float64(len(around)), float64(len(g[u]))
			gap := r2.Sub(r2.Add(b.position, b.velocity), r2.Add(a.position, a.velocity))
			length := max(r2.Norm(gap), 1e-6)
			shift := r2.Scale(heat*(length-springLength)/length/min(degreeA, degreeB)/(degreeA+degreeB), gap)
			a.velocity = r2.Add(a.velocity, r2.Scale(degreeB, shift))
			b.velocity = r2.Sub(b.velocity, r2.Scale(degreeA, shift))
		}
	}
}

func repel(_, _ barneshut.Particle2, _, mass float64, towards r2.Vec) r2.Vec {
	return r2.Scale(-repulsion*mass/max(r2.Norm2(towards), 1), towards)
}
