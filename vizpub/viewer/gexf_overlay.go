package viewer

import (
	"cmp"
	"context"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/smartpubsub/smartpubsub/vizpub/internal/extsort"
)

// writeOverlay writes the overlay as a dynamic graph whose time is the
// interval. There is one edge for each source, target and kind of link.
func (a *analysis) writeOverlay(ctx context.Context, w io.Writer) error {
	s := a.summary
	about := slices.Concat([]string{s.Title + ". Time is the interval, from 0."}, s.Notes, s.Warnings)
	g := newGEXF(w, strings.Join(about, "\n"), int32(a.intervals-1))
	g.declare("node", "static", attribute{"node_id", "string"})
	dynamic := []attribute{{"topics", "liststring"}, {"filters", "liststring"}, {"roles", "liststring"}}
	for _, h := range nodeHeadings {
		dynamic = append(dynamic, attribute{h.Key, "double"})
	}
	g.declare("node", "dynamic", dynamic...)
	g.declare("edge", "dynamic", attribute{"link_topics", "liststring"})
	g.printf("<nodes>\n")
	for node := range a.nodes {
		if err := ctx.Err(); err != nil {
			return err
		}
		a.writeNode(g, int32(node))
	}
	g.printf("</nodes>\n<edges>\n")
	for source, rows := range a.spells.Groups(len(a.nodes)) {
		slices.SortFunc(rows, func(a, b extsort.Row) int { return slices.Compare(a[:], b[:]) })
		for len(rows) > 0 {
			n := 1
			for n < len(rows) && rows[n][0] == rows[0][0] && rows[n][1] == rows[0][1] {
				n++
			}
			a.writeEdge(g, source, rows[:n])
			rows = rows[n:]
		}
	}
	return cmp.Or(a.spells.Err(), g.close())
}

func (a *analysis) writeNode(g gexfWriter, node int32) {
	spans := a.nodes[node].uptime
	if len(spans) == 0 {
		return
	}
	g.openNode(a, node, spans...)
	var (
		topics, filters, roles []timedValue
		measures               [nodeMeasures][]timedValue
		lists                  [3]string
		listed                 *nodeState
	)
	for _, f := range a.frames {
		state := f.states[node]
		for m, values := range f.values {
			// A node that has left still shows what it counted before.
			if state != nil || values[node] != 0 {
				measures[m] = extend(measures[m], f.span, string(appendNumber(nil, values[node])))
			}
		}
		if state == nil {
			continue
		}
		if state != listed {
			lists, listed = [3]string{a.listOf(state.topics), a.listOf(state.filters), a.rolesOf(state)}, state
		}
		topics, filters, roles = extend(topics, f.span, lists[0]), extend(filters, f.span, lists[1]), extend(roles, f.span, lists[2])
	}
	g.timedValues("topics", topics)
	g.timedValues("filters", filters)
	g.timedValues("roles", roles)
	for m, values := range measures {
		g.timedValues(nodeHeadings[m].Key, values)
	}
	g.printf("</attvalues></node>\n")
}

// writeEdge takes the spells of the links of one kind between two nodes.
func (a *analysis) writeEdge(g gexfWriter, source int32, rows []extsort.Row) {
	type change struct {
		at, topic int32
		by        int
	}
	var changes []change
	for _, r := range rows {
		changes = append(changes, change{r[3], r[2], 1}, change{r[4] + 1, r[2], -1})
	}
	slices.SortFunc(changes, func(a, b change) int { return cmp.Compare(a.at, b.at) })
	var (
		spells []span
		topics []timedValue
	)
	open := map[int32]int{}
	for i, c := range changes[:len(changes)-1] {
		if open[c.topic] += c.by; open[c.topic] == 0 {
			delete(open, c.topic)
		}
		s := span{c.at, changes[i+1].at - 1}
		if s.last < s.first || len(open) == 0 {
			continue
		}
		topics = extend(topics, s, a.listOf(slices.Sorted(maps.Keys(open))))
		if n := len(spells) - 1; n >= 0 && spells[n].last+1 == s.first {
			spells[n].last = s.last
		} else {
			spells = append(spells, s)
		}
	}
	target, kind := rows[0][0], rows[0][1]
	g.printf(`<edge id="%d-%d-%d" source="%d" target="%d" kind="%s">`, source, target, kind, source, target, escape(showText(a.texts.list[kind])))
	g.spells(spells)
	g.printf("<attvalues>\n")
	g.timedValues("link_topics", topics)
	g.printf("</attvalues></edge>\n")
}

func (a *analysis) listOf(texts []int32) string {
	var items []string
	for _, t := range texts {
		if t != 0 {
			items = append(items, a.texts.list[t])
		}
	}
	return listString(items)
}

func (a *analysis) rolesOf(s *nodeState) string {
	items := make([]string, len(s.roles))
	for i, r := range s.roles {
		items[i] = a.texts.list[r.kind] + ":" + a.texts.list[r.topic]
	}
	return listString(items)
}

// appendNumber writes a whole number in full, and others to six digits.
func appendNumber(b []byte, value float64) []byte {
	if value == math.Trunc(value) {
		return strconv.AppendFloat(b, value, 'f', -1, 64)
	}
	return strconv.AppendFloat(b, value, 'g', 6, 64)
}
