// Package workload reads a plan from a file of JSON Lines. docs/experiments.md
// describes the format.
package workload
