// Package tree builds trees over Kademlia, after Antunes, Dias and Veiga,
// "Pulsarcast: Scalable, Reliable Pub-Sub over P2P Nets" (2021).
//
// A [Forest] is one protocol's trees. A [Tree] has a key, and its root is the
// live peer closest to that key. A peer joins one that is strictly closer to
// the key than itself, so there are no loops, and a full parent passes a joiner
// down to its children (join.go). A peer that knows of none closer confirms that
// with a DHT lookup before it acts as the root, and keeps checking (root.go).
// Any peer can find the root without joining (locate.go).
//
// A tree carries no events. What flows along it is up to its [Owner].
//
// Applications use package smartpubsub and need nothing from here.
package tree
