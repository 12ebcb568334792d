package viewer

import "math"

// pageData is what page/run.js reads. Nodes and texts are given by number.
type pageData struct {
	Measures     []heading `json:"measures"`
	FirstCounter int       `json:"firstCounter"`
	Columns      []heading `json:"columns"`
	Runs         []pageRun `json:"runs"`
}

type pageRun struct {
	Title      string `json:"title"`
	Reporting  int    `json:"reporting"`
	Intervals  int    `json:"intervals"`
	EventCount int    `json:"eventCount"`
	Expected   int    `json:"expected"`
	Delivered  int    `json:"delivered"`
	// Opening is the ID of the event that was asked for, if one was.
	Opening  string      `json:"opening,omitempty"`
	Outages  [][3]int32  `json:"outages,omitempty"` // node, from, until
	Warnings []string    `json:"warnings,omitempty"`
	Notes    []string    `json:"notes,omitempty"`
	Texts    []string    `json:"texts"`
	Nodes    []pageNode  `json:"nodes,omitempty"`
	Frames   []pageFrame `json:"frames"`
	Seconds  numbers     `json:"seconds"`
	Series   []numbers   `json:"series"`
	Events   []pageEvent `json:"events,omitempty"`
}

type pageNode struct {
	ID    string  `json:"id"`
	Label string  `json:"label"`
	X     float64 `json:"x"`
	Y     float64 `json:"y"`
	// States has an entry for each frame in which the node changed.
	States []pageState `json:"states,omitempty"`
}

type pageState struct {
	Frame   int        `json:"frame"`
	Gone    bool       `json:"gone,omitempty"`
	Links   [][3]int32 `json:"links,omitempty"` // peer, kind, topic
	Roles   [][2]int32 `json:"roles,omitempty"` // kind, topic
	Topics  []int32    `json:"topics,omitempty"`
	Filters []int32    `json:"filters,omitempty"`
}

type pageFrame struct {
	First   int32     `json:"first"`
	Last    int32     `json:"last"`
	Seconds float64   `json:"seconds"`
	Values  []numbers `json:"values"` // by measure, then by node
}

type pageEvent struct {
	Number     int        `json:"number"`
	ID         string     `json:"id"`
	Attributes string     `json:"attributes"`
	Topics     []string   `json:"topics"`
	Author     int32      `json:"author"`
	Interval   int32      `json:"interval"`
	Copies     [][5]int32 `json:"copies,omitempty"` // from, to, hop, fate, interval
	Visits     [][7]int32 `json:"visits,omitempty"` // node, hop, copies, owed, delivered, deliveries, filter
}

// numbers is written briefly, with null for NaN.
type numbers []float64

func (n numbers) MarshalJSON() ([]byte, error) {
	b := []byte{'['}
	for i, value := range n {
		if i > 0 {
			b = append(b, ',')
		}
		if math.IsNaN(value) || math.IsInf(value, 0) {
			b = append(b, "null"...)
		} else {
			b = appendNumber(b, value)
		}
	}
	return append(b, ']'), nil
}

func newPageData(runs []*analysis) pageData {
	data := pageData{Measures: nodeHeadings[:], FirstCounter: int(firstCounter)}
	for _, c := range columns {
		data.Columns = append(data.Columns, c.heading)
	}
	for _, a := range runs {
		data.Runs = append(data.Runs, a.pageRun())
	}
	return data
}

func (a *analysis) pageRun() pageRun {
	s := a.summary
	run := pageRun{
		Title: s.Title, Reporting: s.Nodes, Intervals: s.Intervals, EventCount: s.Events,
		Expected: s.Expected, Delivered: s.Delivered,
		Warnings: s.Warnings, Notes: s.Notes, Seconds: a.seconds,
	}
	if a.options.Event != "" {
		run.Opening = s.Event
	}
	for _, o := range a.outages {
		run.Outages = append(run.Outages, [3]int32{o.node, o.from, o.until})
	}
	for _, text := range a.texts.list {
		run.Texts = append(run.Texts, showText(text))
	}
	for node := range a.nodes {
		run.Nodes = append(run.Nodes, a.pageNode(int32(node)))
	}
	for _, f := range a.frames {
		pf := pageFrame{First: f.first, Last: f.last, Seconds: f.seconds}
		for _, values := range f.values {
			pf.Values = append(pf.Values, values)
		}
		run.Frames = append(run.Frames, pf)
	}
	for _, series := range a.series {
		run.Series = append(run.Series, series)
	}
	for _, t := range a.sample {
		run.Events = append(run.Events, a.pageEvent(t))
	}
	return run
}

func (a *analysis) pageNode(node int32) pageNode {
	p := a.positions[node]
	n := pageNode{ID: showNode(a.survey.nodes.list[node]), Label: a.label(node), X: math.Round(p.X), Y: math.Round(p.Y)}
	var before *nodeState
	for i, f := range a.frames {
		s := f.states[node]
		if s == before {
			continue
		}
		state := pageState{Frame: i, Gone: s == nil}
		if before = s; s != nil {
			state.Topics, state.Filters = s.topics, s.filters
			for _, l := range s.links {
				state.Links = append(state.Links, [3]int32{l.peer, l.kind, l.topic})
			}
			for _, r := range s.roles {
				state.Roles = append(state.Roles, [2]int32{r.kind, r.topic})
			}
		}
		n.States = append(n.States, state)
	}
	return n
}

func (a *analysis) pageEvent(t *trace) pageEvent {
	e := a.events[t.number]
	pe := pageEvent{
		Number: a.eventNumber(t.number), ID: showEvent(a.eventIDs.list[t.number]), Attributes: showText(e.attributes),
		Author: e.author, Interval: e.interval, Topics: []string{showText(e.attributes)},
	}
	for _, topic := range topicsOf(parseLoosely(e.attributes), e.attributes) {
		pe.Topics = append(pe.Topics, showText(topic))
	}
	for _, c := range t.copies {
		pe.Copies = append(pe.Copies, [5]int32{c.from, c.to, c.hop, int32(c.fate), c.interval})
	}
	for _, v := range t.visits {
		pe.Visits = append(pe.Visits, [7]int32{v.node, v.hop, v.copies, v.owed, v.delivered, v.deliveries, v.filter})
	}
	return pe
}
