// Package scenario generates plans: the papers' experiments, and others with
// harder faults.
//
// A plan depends only on the seed, the settings and the nodes' IDs, so every
// process of a run derives the same one. [All] lists the scenarios; sparse.go is
// a short example to copy.
package scenario
