// Package vizpub records a publish/subscribe overlay, so that
// "smartpubsub viz" can draw it and follow its events hop by hop.
//
// Each node has a [Reporter], which tells its [State] (neighbours, topics,
// filters, roles) and its [Traffic] (control messages, and what it did with
// each event). Any overlay can have one: count traffic in a [Tally], and call
// [Tally.Reporter] with a function that describes the node.
//
// A [Collector] polls the reporters whenever its caller says so, on a real or
// a virtual clock, and streams each interval to a compressed recording. It
// keeps only the latest state of each node, however long the run.
//
// A [Reader] streams a recording back, up to the cut if its writer crashed.
// [Merge] aligns the recordings of several processes by their clocks.
//
// Node and event IDs are opaque strings and may hold raw bytes. They are
// formatted only when they are shown.
package vizpub
