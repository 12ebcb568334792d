// Package backup holds the copies of other peers' filter tables. It does no I/O.
//
// A relay copies its table to the f peers closest to itself, and a rendezvous
// to the f closest to its key. When a relay fails, its parent sends through one
// of them, which looks up the relay's children here; when a rendezvous fails,
// its successor does. Events flow meanwhile, until the children have rejoined.
//
// Applications use package smartpubsub and need nothing from here.
package backup
