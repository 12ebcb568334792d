// Package overlay is all that a protocol sees of the world.
//
// A protocol is a state machine. It reacts to a message, a timer or a call,
// and acts only through an [Env]. It starts no goroutine, takes no lock, reads
// no clock, and never lets the order of a Go map decide what it sends ([Map]
// is the ordered one to use). So the same code runs on libp2p and in a seeded
// simulator, where one seed replays one failure exactly.
//
// Peers and keys share Kademlia's space: a [Point] is a SHA-256 hash, and
// distance is XOR.
//
// [Links] adds failure detection to an Env, once for all protocols of a node.
//
// Applications use package smartpubsub and need nothing from here.
package overlay
