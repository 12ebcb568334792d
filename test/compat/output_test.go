package compat

import (
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// Both versions are put to the same uses, and whatever keys, routes, metrics and
// columns the release shows, today's command must show too.
func TestReleasedOutputIsKept(t *testing.T) {
	released := releasedBinary(t)
	routes := routeCandidates(t)
	observe := func(b binary) facts {
		o := observer{t: t, b: b, facts: facts{}}
		o.node = newNode(t, "node").start(b, "--log-format=json")
		o.events()
		o.topics()
		o.monitor(routes)
		o.groups() // After the status, since a group's publisher is a server, and may take over trees.
		o.experiments()
		o.match()
		o.node.stop()
		return o.facts
	}
	before := observe(released)
	for _, c := range commandsOf(t, released) {
		hasJSON := slices.ContainsFunc(c.flags, func(flag flagHelp) bool { return flag.name == "json" })
		if use := strings.Join(c.words, " ") + " --json"; hasJSON && !before[use+" prints JSON"] {
			t.Errorf("this test leaves out the release's %s", use)
		}
	}
	before.mustHoldIn(t, observe(currentBinary(t)))
}

// An observer uses one version, in such a way that optional keys appear too.
type observer struct {
	facts
	t    *testing.T
	b    binary
	node *node
}

func (o observer) client(args ...string) *process { return o.node.client(o.b, args...) }

// textAndBinary has an event for each of the two keys that can hold a payload.
var textAndBinary = []event{{Attributes: "surf/price=1", Payload: "a\tb"}, {Attributes: "surf", Binary: []byte{0xff}}}

func (o observer) events() {
	asJSON, asText := o.client("sub", "surf", "--json").ready(), o.client("sub", "surf").ready()
	o.add("pub prints %d IDs", len(o.client("pub", "--file=-").publish(textAndBinary...)))
	o.addJSON(o.t, "sub --json", asJSON.prints(2)...)
	o.add("sub prints %q", asText.prints(2))
	// The subscribers stay, so that the node's status has a tree with filters and children.
}

func (o observer) topics() {
	key := "--key=" + filepath.Join(o.t.TempDir(), "author.key")
	topic := o.client("topic", "create", "minutes", key, "--metadata=room=4").succeed()[0]
	o.client("topic", "update", topic, key, "--publishers=self,"+o.node.id(), "--requests=anyone", "--subtopic=own="+topic).succeed()
	o.addJSON(o.t, "topic show --json", o.client("topic", "show", topic, "--json").succeed()...)
	for _, row := range o.client("topic", "show", topic).succeed() {
		o.add("topic show has the row %s", strings.Fields(row)[0])
	}

	// A request is published by another peer than its author, which adds a key.
	ordered := o.client("topic", "create", "votes", key, "--publishers=self", "--requests=anyone").succeed()[0]
	sub := o.client("topic", "sub", ordered, key, "--json").ready()
	o.client("topic", "pub", ordered, "--file=-").publish(textAndBinary...)
	o.addJSON(o.t, "topic sub --json", sub.prints(2)...)
	o.addJSON(o.t, "topic history --json", o.client("topic", "history", ordered, "--json").succeed()...)
}

func (o observer) groups() {
	publisher := o.client("group", "serve", "surf").ready()
	o.addJSON(o.t, "group find --json", o.client("group", "find", "surf", "--json").succeed()...)
	sub := o.client("group", "sub", "surf", "--json").ready()
	for _, e := range textAndBinary {
		check(o.t, publisher.send(e))
	}
	o.addJSON(o.t, "group sub --json", sub.prints(2)...)
}

var (
	metricType   = regexp.MustCompile(`(?m)^# TYPE (\w+) (\w+)$`)
	metricSeries = regexp.MustCompile(`(?m)^(\w+)\{(.*)\} `)
	metricLabel  = regexp.MustCompile(`(\w+)="`)
)

func (o observer) monitor(routes []string) {
	o.addJSON(o.t, "status --json", o.b.run(o.t, "status", o.node.monitor, "--json")...)
	o.addJSON(o.t, "GET /status", o.node.get("/status").body)
	for _, route := range routes {
		if r := o.node.get(route); r.status != http.StatusNotFound {
			mediaType, _, _ := strings.Cut(r.contentType, ";")
			o.add("GET %s answers %d with %s", route, r.status, mediaType)
		}
	}
	metrics := o.node.get("/metrics").body
	for _, m := range o.matches(metricType, metrics) {
		o.add("the metric %s is a %s", m[1], m[2])
	}
	for _, series := range o.matches(metricSeries, metrics) {
		for _, label := range o.matches(metricLabel, series[2]) {
			o.add("the metric %s has the label %s", series[1], label[1])
		}
	}
	for _, line := range o.node.stderr.lines() {
		if strings.Contains(line, "the node is ready") {
			o.addJSON(o.t, "node --log-format=json", line)
		}
	}
}

// routeCandidates returns every string in the released command's source that
// looks like a route. A server can't list its routes, but says which of these it has.
func routeCandidates(t *testing.T) []string {
	source, literal := os.DirFS(releasedTree(t)), regexp.MustCompile(`"(?:GET )?(/[\w/]*)(?:\{\$\})?"`)
	var routes []string
	check(t, fs.WalkDir(source, "cmd", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		text, err := fs.ReadFile(source, path)
		for _, m := range literal.FindAllSubmatch(text, -1) {
			routes = append(routes, string(m[1]))
		}
		return err
	}))
	if !slices.Contains(routes, "/metrics") {
		t.Fatalf("the release's routes are not among %q", routes)
	}
	return slices.Compact(slices.Sorted(slices.Values(routes)))
}

var gexfAttribute = regexp.MustCompile(`<attribute id="[^"]*" (title="[^"]*" type="[^"]*")`)

func (o observer) experiments() {
	dir := o.t.TempDir()
	recording, outputs, pictures := filepath.Join(dir, "run.vizpub"), filepath.Join(dir, "outputs"), filepath.Join(dir, "pictures")
	small := []string{"--scenario=normal", "--net=sim", "--nodes=8", "--events=50", "--json"}
	report := strings.Join(o.b.run(o.t, append([]string{"run", "--record", recording}, small...)...), "\n")
	o.addJSON(o.t, "run --json", report)
	o.addJSON(o.t, "compare --json", strings.Join(o.b.run(o.t, append([]string{"compare"}, small...)...), "\n"))

	check(o.t, os.Mkdir(outputs, 0o755))
	check(o.t, os.WriteFile(filepath.Join(outputs, "report.json"), fmt.Appendf(nil, `{"version":1,"run":"a","report":%s}`, report), 0o644))
	o.addJSON(o.t, "collect --json", strings.Join(o.b.run(o.t, "collect", outputs, "--json"), "\n"))

	o.b.run(o.t, "viz", recording, "--out", pictures)
	files, err := os.ReadDir(pictures)
	check(o.t, err)
	for _, file := range files {
		o.add("viz writes %s", file.Name())
		switch text := readFile(o.t, pictures, file.Name()); filepath.Ext(file.Name()) {
		case ".csv":
			header, _, _ := strings.Cut(text, "\n")
			for column := range strings.SplitSeq(header, ",") {
				o.add("viz: %s has the column %s", file.Name(), column)
			}
		case ".gexf":
			for _, m := range o.matches(gexfAttribute, text) {
				o.add("viz: %s has the attribute %s", file.Name(), m[1])
			}
		}
	}
}

func (o observer) match() {
	for _, attributes := range []string{"surf/price=1050", "surf/price=2400", "surf/price="} {
		p := o.b.start(o.t, "match", "match", "surf/price<=1500", attributes)
		status := p.wait()
		answer, _, _ := strings.Cut(strings.Join(p.stdout.lines(), "\n"), ":")
		o.add("match answers %q for %s, and exits %d", answer, attributes, status)
	}
}

// matches fails if there is none, since the test would then compare nothing.
func (o observer) matches(pattern *regexp.Regexp, text string) [][]string {
	o.t.Helper()
	all := pattern.FindAllStringSubmatch(text, -1)
	if all == nil {
		o.t.Fatalf("the %s command's output has no %s:\n%.500s", o.b.version, pattern, text)
	}
	return all
}

func readFile(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return string(text)
}
