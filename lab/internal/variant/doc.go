// Package variant adapts this module's protocols to the lab, with a file for each.
//
// A variant starts its protocol on a simulated peer, on a real host or on both,
// and states what it promises. [All] lists the variants; scoutsubs.go is a short
// example to copy.
package variant
