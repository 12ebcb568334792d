package viewer

import (
	"fmt"
	"io"
	"strconv"
)

// writeEvent writes the chosen event's journey as a dynamic graph whose time
// is the hop. Every node it concerns is there from the start, so that a miss
// shows as a node that no edge reaches.
func (a *analysis) writeEvent(w io.Writer) error {
	t := a.chosen
	e := a.events[t.number]
	last := int32(0)
	for _, c := range t.copies {
		last = max(last, c.hop)
	}
	g := newGEXF(w, fmt.Sprintf("%s. Event %s: %s. Time is the hop.", a.summary.Title, a.summary.Event, showText(e.attributes)), last)
	g.declare("node", "static", attribute{"node_id", "string"}, attribute{"outcome", "string"}, attribute{"hop", "integer"},
		attribute{"copies", "integer"}, attribute{"owed", "integer"}, attribute{"delivered", "integer"})
	g.declare("edge", "static", attribute{"copy_hop", "integer"}, attribute{"fate", "string"})
	number := func(id string, n int32) { g.value(id, strconv.Itoa(int(n))) }
	g.printf("<nodes>\n")
	for _, v := range t.visits {
		g.openNode(a, v.node, span{0, last})
		g.value("outcome", v.outcome(e))
		if v.hop != none {
			number("hop", v.hop)
		}
		number("copies", v.copies)
		number("owed", v.owed)
		number("delivered", v.delivered)
		g.printf("</attvalues></node>\n")
	}
	g.printf("</nodes>\n<edges>\n")
	// Parallel edges must differ in kind, so a repeat's kind has a number.
	repeats := map[[3]int32]int{}
	for i, c := range t.copies {
		kind, key := fateNames[c.fate], [3]int32{c.from, c.to, int32(c.fate)}
		if repeats[key]++; repeats[key] > 1 {
			kind += " " + strconv.Itoa(repeats[key])
		}
		g.printf(`<edge id="%d" source="%d" target="%d" kind="%s">`, i, c.from, c.to, kind)
		g.spells([]span{{c.hop, last}})
		g.printf("<attvalues>\n")
		number("copy_hop", c.hop)
		g.value("fate", fateNames[c.fate])
		g.printf("</attvalues></edge>\n")
	}
	return g.close()
}

func (v visit) outcome(e event) string {
	switch {
	case v.delivered < v.owed:
		return "missed"
	case v.node == e.author:
		return "author"
	case v.deliveries > 0:
		return "delivered"
	case v.copies > 0:
		return "relayed"
	default:
		return "unreached"
	}
}
