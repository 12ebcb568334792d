// Package filtertable says which routes want an event.
//
// A [Table] holds filters per route: a child in a tree, a local subscription, or
// whatever else the caller forwards to. It matches exactly, and is an index, not
// a scan. Filters are kept in a trie that takes one attribute a level, topics
// first. A topic is found by its name, and a range in a B-tree. A branch of a few
// filters is a plain list, so a small table pays for none of this.
//
// A filter may have an expression on the payload. It is then filed under each of its
// [predicate.Filter.Conditions], in the same trie, and is evaluated only for the
// events that come near one of those.
//
// [Summarise] turns the filters below a node into the few that it reports to its
// parent. A summary may match more events than its filters, and never fewer.
//
// Nothing here reads a clock or depends on map order: the same calls give the
// same results.
package filtertable
