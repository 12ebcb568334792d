// Package pebblestore is the datastore of a node's data directory. It adds three
// things to Pebble.
//
// It notices lost writes. Pebble takes a damaged log or manifest for one that a
// crash cut short, and opens without the rest. So syncs are counted, in the
// database and in a file beside it: see ledger.
//
// It opens whatever has happened to its files, with all that can still be read:
// see salvage. A key may then be missing, or have an earlier value, and LastDamage
// changes, so that the node asks other holders.
//
// It compacts on a timer. Pebble frees deleted data only when later writes make it
// compact. A node that no longer holds any log writes nothing, and would keep the
// deleted logs on disk for ever.
package pebblestore
