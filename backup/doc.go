// Package backup decides who holds copies of what a root or a relay has. It
// sends nothing itself: what a copy is, and how it travels, is up to the protocol.
//
// [Choose] picks the backups, and a [Set] keeps them up to date as peers come, go
// and stall. [Set.Acknowledgeable] says when enough of them hold an event for its
// publisher to be acknowledged. When the root changes, a [Takeover] collects what
// the earlier holders have.
//
// A [Store] keeps a node's logs on its disk, and only those in use in memory. Each
// event stands once in a journal (journal.go), and each [Log] has a record and
// index rows that point into it (record.go). Retention shortens the journal, and a
// collection then removes what points to nothing (collect.go). Every value has a
// checksum, and every event is checked against its ID. What fails is [Damage], which
// the protocol fetches again as a patch; a scrub finds what nobody reads (scrub.go).
// Entries age by the store's own [Clock].
//
// [Tables] holds a node's copies of other peers' filter tables. When a relay
// fails, its parent sends through one of its backups, which looks up the relay's
// children there. Events flow meanwhile, until the children have rejoined.
//
// Applications use package smartpubsub and need nothing from here.
package backup
