// Package protocol is what a way of delivering runs on, and what it implements.
//
// A [Peer] is one node. It checks every event that arrives (receive.go), detects
// failed peers, and hands messages, ticks and the end of each turn to the
// [Service] of each protocol that is registered with it.
//
// Towards the application, a protocol that delivers by content is a [Router],
// and every subscription of every protocol ends in a [Sink].
//
// Applications use package smartpubsub and need nothing from here.
package protocol
