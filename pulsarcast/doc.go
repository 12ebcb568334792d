// Package pulsarcast holds what every way of delivering builds on, after
// Antunes, Dias and Veiga, "Pulsarcast: Scalable, Reliable Pub-Sub over P2P
// Nets" (2021): signed, content-addressed events, and trees over Kademlia.
//
// An [Event] is a DAG-CBOR block named by its CID. A [Peer] is one node: it
// checks every event that arrives, detects failures, and passes messages to the
// protocols registered with it.
//
// A [Forest] is one protocol's trees. A tree has a key, and its root is the
// live peer closest to that key. A peer joins one that is strictly closer to
// the key than itself, so there are no loops; one that knows none closer
// confirms that with a DHT lookup before it acts as the root, and keeps
// checking. A full parent passes a joiner down to its children.
//
// [Topics] is the paper's authored topics, on such a forest. A [Descriptor] is
// one signed version of a topic, with its rules. An event goes to the root,
// which copies it to its backups, queues it for the DHT, and sends it down the
// tree. The events of one session of one publisher form a strand, each linked to
// the one before, and the last of each strand is a head. A subscriber repairs
// what it missed from those links, and from the heads that its parent has.
//
// Applications use package smartpubsub and need nothing from here.
package pulsarcast
