package viewer

import "math"

// The room that frames and series may take, in memory, in the page and in
// overlay.gexf.
const (
	maxFrames     = 600
	maxNodeFrames = 200_000
	maxStateItems = 2_000_000
	maxPoints     = 1200
)

// A frame is the overlay at the end of some intervals, with what each node
// counted during them.
type frame struct {
	span
	seconds float64
	// states and each of values have an entry for every node.
	states []*nodeState
	values [nodeMeasures][]float64
}

// timeline condenses any number of intervals into frames and series.
type timeline struct {
	// A frame spans frameStride intervals, and a point pointStride.
	frameStride, pointStride int
	frames                   []*frame
	open                     *frame
	seconds                  []float64
	series                   [][]float64 // by column
	sums, weights            []float64   // of the open point
}

func newTimeline(s *survey) *timeline {
	frames := min(maxFrames, maxNodeFrames/max(len(s.nodes.list), 1))
	if s.changedItems > maxStateItems {
		frames = min(frames, maxStateItems/s.stateItems)
	}
	frames = max(frames, 2)
	return &timeline{
		frameStride: (s.intervals + frames - 1) / frames,
		pointStride: (s.intervals + maxPoints - 1) / maxPoints,
		series:      make([][]float64, len(columns)),
		sums:        make([]float64, len(columns)),
		weights:     make([]float64, len(columns)),
	}
}

// frame returns the frame that an interval belongs to.
func (t *timeline) frame(at int32, nodes int) *frame {
	if t.open == nil {
		t.open = &frame{span: span{first: at}, states: make([]*nodeState, nodes)}
		for m := range t.open.values {
			t.open.values[m] = make([]float64, nodes)
		}
	}
	return t.open
}

func (t *timeline) endInterval(at int32, o *overlay, m *metrics) {
	done := int(at) + 1
	if done%t.frameStride == 0 || done == o.intervals {
		t.endFrame(at, o, m)
	}
	for i, c := range columns {
		weight := 1.0
		if c.weight != nil {
			weight = c.weight(m)
		}
		if value := c.value(m); !math.IsNaN(value) {
			t.sums[i] += weight * value
			t.weights[i] += weight
		}
	}
	if done%t.pointStride == 0 || done == o.intervals {
		t.seconds = append(t.seconds, m.seconds)
		for i := range columns {
			t.series[i] = append(t.series[i], t.sums[i]/t.weights[i])
		}
		clear(t.sums)
		clear(t.weights)
	}
}

func (t *timeline) endFrame(at int32, o *overlay, m *metrics) {
	f := t.open
	f.last, f.seconds = at, m.seconds
	for v, node := range o.live {
		f.states[node] = o.nodes[node].state
		for measure, values := range m.values {
			f.values[measure][node] = values[v]
		}
	}
	t.frames, t.open = append(t.frames, f), nil
}
