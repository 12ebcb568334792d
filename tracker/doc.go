// Package tracker holds the data structures of tracked delivery. It does no I/O.
//
// A tree's events form a [Log]. Each term of each rendezvous writes a [Segment]
// of its own, so a position means the same entry on every peer, and two logs
// merge by taking the longer of each segment. That is why a handover, even
// after a partition, needs no consensus.
//
// A [Vector] says how far a reader has come in each segment, and a [Cursor] is
// a vector that an application can store. An event whose receipt was lost in a
// handover stands in two segments; [Seen] removes the repeat. A [Window] bounds
// what is in flight to one peer.
//
// Applications use package smartpubsub and need nothing from here.
package tracker
