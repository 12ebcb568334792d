package vizpub

import "time"

// A Source streams the records of a recording, or of several merged.
type Source interface {
	Header() Header
	// Next returns the next record, and io.EOF after the last.
	Next() (Record, error)
	// Warnings says where a recording was cut off or damaged. It is complete
	// once Next has returned io.EOF.
	Warnings() []string
}

// A Record has exactly one of its fields set.
type Record struct {
	Interval *Interval
	Owed     *Owed
}

// An Interval is the outcome of one poll.
type Interval struct {
	// Time is when the interval ended, in UTC.
	Time time.Time
	// Nodes lists every live node, and those that left during the interval.
	Nodes []Node
}

// A Node is one node's part of an [Interval].
type Node struct {
	ID string
	// State shares its lists with other intervals: don't modify them.
	State   State
	Traffic Traffic
	// Changed is false if State is certain to be that of the interval before.
	Changed bool
	// Gone marks a node that left during the interval. It has no State.
	Gone bool
}

// Owed is what was given to [Collector.Owe].
type Owed struct {
	Event     string
	Receivers []Receiver
}
