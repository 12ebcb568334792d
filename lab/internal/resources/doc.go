// Package resources measures what a process consumes during a run: CPU time,
// bytes sent and peak memory.
package resources
