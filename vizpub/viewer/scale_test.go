package viewer

import (
	"flag"
	"os"
	"path/filepath"
	"testing"
)

var (
	keep       = flag.String("keep", "", "a directory in which BenchmarkExport leaves its export")
	benchNodes = flag.Int("nodes", 2000, "the nodes of BenchmarkExport")
	benchPolls = flag.Int("intervals", 1000, "the intervals of BenchmarkExport")
)

// BenchmarkExport records and exports a run with 20 events an interval and a
// crash in every tenth. Run it under "time -v" for its peak memory.
func BenchmarkExport(b *testing.B) {
	dir := *keep
	if dir == "" {
		dir = b.TempDir()
	}
	for b.Loop() {
		f := &forest{title: "synthetic forest", nodes: *benchNodes, intervals: *benchPolls, events: 20, topics: someTopics[:min(8, *benchNodes/25)], crashEvery: 10, seed: 1}
		path := f.record(b)
		s, err := Export(b.Context(), []string{path}, dir, Options{})
		must(b, err)
		if s.Expected != f.expected || s.Delivered != f.delivered {
			b.Fatalf("%d of %d delivered, want %d of %d", s.Delivered, s.Expected, f.delivered, f.expected)
		}
		b.ReportMetric(float64(s.Delivered), "deliveries")
		for _, file := range []string{path, filepath.Join(dir, "overlay.gexf"), filepath.Join(dir, "index.html")} {
			info, err := os.Stat(file)
			must(b, err)
			b.ReportMetric(float64(info.Size())/(1<<20), filepath.Base(file)+"-MiB")
		}
	}
}
