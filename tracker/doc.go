// Package tracker keeps track of who has what, for every protocol. It does no I/O.
//
// A tree's events form a log. Each term of each rendezvous writes a [Segment]
// of its own, so a position means the same entry on every peer, and two logs
// merge by taking the longer of each segment. That is why a handover, even
// after a partition, needs no consensus.
//
// A [Vector] says how far a reader has come in each segment, and a [Cursor] is
// a vector that an application can store. An event whose receipt was lost in a
// handover stands in two segments; [Seen] removes the repeat.
//
// An [Outbox] keeps what was sent until it is acknowledged, and sends it again
// after a loss. A [Window] bounds what is in flight to one peer, [Acks] is its
// other end, and [Congestion] has senders take turns on a link that is full.
//
// Applications use package smartpubsub and need nothing from here.
package tracker
