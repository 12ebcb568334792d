package viewer

import (
	"bufio"
	"encoding/xml"
	"fmt"
	"io"
	"strings"
)

// gexfWriter writes the parts that both kinds of GEXF file have. A failed
// write sticks in the bufio.Writer, and close returns it.
type gexfWriter struct{ w *bufio.Writer }

// An attribute is the ID, which is also the title, and the type of a column.
type attribute struct{ id, kind string }

func newGEXF(w io.Writer, description string, last int32) gexfWriter {
	g := gexfWriter{bufio.NewWriterSize(w, 64<<10)}
	g.printf(`<?xml version="1.0" encoding="UTF-8"?>
<gexf xmlns="http://gexf.net/1.3" version="1.3">
<meta><creator>SmartPubSub VizPub</creator><description>%s</description></meta>
<graph mode="dynamic" defaultedgetype="directed" timeformat="integer" timerepresentation="interval" start="0" end="%d">
`, escape(description), last)
	return g
}

func (g gexfWriter) printf(format string, args ...any) {
	_, _ = fmt.Fprintf(g.w, format, args...)
}

func (g gexfWriter) declare(class, mode string, attributes ...attribute) {
	g.printf("<attributes class=%q mode=%q>\n", class, mode)
	for _, a := range attributes {
		g.printf("<attribute id=%q title=%q type=%q/>\n", a.id, a.id, a.kind)
	}
	g.printf("</attributes>\n")
}

// openNode leaves a node's element open inside its attvalues.
func (g gexfWriter) openNode(a *analysis, node int32, spells ...span) {
	p := a.positions[node]
	g.printf(`<node id="%d" label="%s"><position x="%.1f" y="%.1f"/>`, node, escape(a.label(node)), p.X, p.Y)
	g.spells(spells)
	g.printf("<attvalues>\n")
	g.value("node_id", showNode(a.survey.nodes.list[node]))
}

func (g gexfWriter) spells(spells []span) {
	g.printf("<spells>")
	for _, s := range spells {
		g.printf(`<spell start="%d" end="%d"/>`, s.first, s.last)
	}
	g.printf("</spells>")
}

func (g gexfWriter) value(id, value string) {
	g.printf("<attvalue for=\"%s\" value=\"%s\"/>\n", id, escape(value))
}

// A timedValue is what an attribute holds during a span.
type timedValue struct {
	span
	value string
}

// extend adds a value, which lengthens the last one if it carries that on.
func extend(values []timedValue, s span, value string) []timedValue {
	if n := len(values) - 1; n >= 0 && values[n].value == value && values[n].last+1 == s.first {
		values[n].last = s.last
		return values
	}
	return append(values, timedValue{s, value})
}

func (g gexfWriter) timedValues(id string, values []timedValue) {
	for _, v := range values {
		g.printf("<attvalue for=\"%s\" value=\"%s\" start=\"%d\" end=\"%d\"/>\n", id, escape(v.value), v.first, v.last)
	}
}

func (g gexfWriter) close() error {
	g.printf("</edges>\n</graph>\n</gexf>\n")
	return g.w.Flush()
}

func escape(s string) string {
	var b strings.Builder
	_ = xml.EscapeText(&b, []byte(s)) // a Builder never fails
	return b.String()
}

var listEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// listString writes a GEXF liststring, with each item quoted.
func listString(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		quoted[i] = `"` + listEscaper.Replace(showText(item)) + `"`
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
