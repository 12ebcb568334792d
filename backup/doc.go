// Package backup decides who holds copies of what a root or a relay has. It
// sends nothing itself: what a copy is, and how it travels, is up to the protocol.
//
// [Choose] picks the backups, and a [Set] keeps them up to date as peers come, go
// and stall. [Set.Acknowledgeable] says when enough of them hold an event for its
// publisher to be acknowledged. When the root changes, a [Takeover] collects what
// the earlier holders have.
//
// [Tables] holds a node's copies of other peers' filter tables. When a relay
// fails, its parent sends through one of its backups, which looks up the relay's
// children there. Events flow meanwhile, until the children have rejoined.
//
// Applications use package smartpubsub and need nothing from here.
package backup
