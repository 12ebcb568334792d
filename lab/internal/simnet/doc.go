// Package simnet plays an experiment in the simulator, where a seed repeats a
// run exactly. It has the phases of package realnet, with callbacks and
// simulated time in place of goroutines and the clock.
package simnet
