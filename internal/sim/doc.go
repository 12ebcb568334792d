// Package sim runs protocols on a simulated network in virtual time. It
// implements [contract.Env], and one seed gives one run. A Network and its
// nodes belong to one goroutine; separate networks share nothing.
//
// # Messages
//
// A message is encoded, waits its turn on the sender's uplink, crosses the
// link and is decoded. What a node sends to one peer at one instant travels as
// one write, and all that happens at a node at one instant is one turn.
//
// Connections behave as TCP's do. The first message waits a round trip for the
// dial, unless one of the peers has the other in its routing table. Packets
// that vanish are sent again until [ConnTimeout], so a stream is late or
// broken, and never has a hole that the sender isn't told of. A client is
// reached only over a connection on which it sent first.
//
// # The DHT
//
// Each node has k-buckets of its own, kept as go-libp2p-kad-dht keeps them. A
// server enters a table when it is heard from and its bucket has room. It
// leaves when the owner fails to reach it, which may be as late as the next
// refresh (every [RefreshInterval]). Nodes started before time first runs have
// converged tables. Later ones, and those that restart, begin with a few
// bootstrap peers and look up the rest.
//
// Queries take time and uplink, but are not encoded. They count as 60 bytes a
// request or answer, 80 more for each peer named, and the size of any block.
//
// # Faults
//
// A node can crash, freeze or have its clock set; links can be delayed, broken or cut,
// also one way; and a disk can fill, fail a read, lose writes or spoil a value.
//
// # Left out
//
// Processing takes no time. Downlinks have no limit, an uplink serves its
// writes in order rather than fairly, and there is no congestion control.
// Handshakes and transport headers cost no bytes. Any server can be dialled by
// its ID alone, and idle connections are never trimmed.
package sim
