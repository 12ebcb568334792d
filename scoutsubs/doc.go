// Package scoutsubs delivers events by content, after Agostinho's
// "SmartPubSub@IPFS".
//
// Each attribute has a tree, whose root is its rendezvous. A subscription joins
// the tree of one of its attributes, and an event goes to the rendezvous of each
// of its own. A parent holds, for each child, a summary of the filters below it
// (route.go), and forwards only what matches (forward.go).
//
// The rendezvous appends events to a log (rendezvous.go) and forwards them at
// once; it sends the author a receipt when f backups hold them (replicate.go),
// and the author resends until then (outbox.go). Everything else rests on one
// invariant:
//
//	A batch names a stretch of the log and a version of the receiver's filters,
//	and holds every entry of that stretch that matches that version.
//
// So a receiver can tell a filtered event from a lost one, whoever sent the
// batch: its parent, the far end of a shortcut (shortcut.go), or the backup of a
// parent that has failed (bridge.go). When a batch doesn't start where the last
// one ended, the receiver fetches the stretch between from the rendezvous
// (follower.go, page.go). That one mechanism is resend, failover, the slow
// consumer and offline catch-up. Filters need no handover either: children join
// the new rendezvous with their cursors, once it has gathered the log
// (takeover.go).
//
// Untracked delivery is the same code with no log kept: a hole is counted and
// skipped.
//
// Applications use package smartpubsub and need nothing from here.
package scoutsubs
