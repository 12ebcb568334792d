// Package peering takes a command from its flags to a Node that has joined a network.
//
// The node and all clients share it. [Flags] are what the user typed, [Settings]
// are those checked and turned into the library's options, and the rest makes the
// libp2p host, listens, starts the Node and waits for it to join.
package peering
