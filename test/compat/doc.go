// Package compat tests that today's code keeps the promises of the last release:
// its Go API, its command line and output, what it stored, and its place in a
// network that is upgraded node by node.
//
// The tests build the release from this repository's history and treat both
// commands as black boxes. Nothing imports this package. See docs/testing.md.
package compat
