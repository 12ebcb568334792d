// Package experiment holds what all parts of the lab agree on: the [Settings], the
// [Experiment] that follows from them, the timeouts of a run, and the interfaces
// by which a [Variant] adapts a protocol to the lab. It runs nothing itself.
package experiment
