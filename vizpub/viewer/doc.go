// Package viewer turns VizPub recordings into metrics, GEXF files and a page. It
// is apart from package vizpub so that a program which only records does not
// depend on gonum, nor embed the page.
//
// It reads a recording twice and never holds it whole. The first pass sorts
// every step of every event by event, on disk if need be, because what an
// event was owed may be stated only at the very end; from that come hits,
// paths and duplicates. The second pass builds each interval's graph and
// measures it.
//
// export.go is the way in, and analysis.go drives the passes: survey.go and
// trace.go are the first, overlay.go and timeline.go the second.
//
// metrics.csv has every interval, and the spells of overlay.gexf are exact.
// Values for single nodes are kept for a bounded number of frames, and the
// page holds a bounded sample of events. Every output says what was sampled.
package viewer
