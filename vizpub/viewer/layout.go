package viewer

import (
	"context"

	"gonum.org/v1/gonum/spatial/r2"

	"github.com/smartpubsub/smartpubsub/vizpub/internal/graphs"
)

// layOut gives each node one place for the whole run, so that what moves on
// the page is what changed.
func layOut(ctx context.Context, frames []*frame) ([]r2.Vec, error) {
	return graphs.Layout(ctx, typicalGraph(frames))
}

// typicalGraph joins the links that each node had halfway through its time in the overlay.
func typicalGraph(frames []*frame) graphs.Graph {
	g := make(graphs.Graph, len(frames[0].states))
	var states []*nodeState
	for node := range g {
		states = states[:0]
		for _, f := range frames {
			if s := f.states[node]; s != nil && len(s.links) > 0 {
				states = append(states, s)
			}
		}
		if len(states) > 0 {
			for _, l := range states[len(states)/2].links {
				g.Join(int32(node), l.peer)
			}
		}
	}
	g.Tidy()
	return g
}
