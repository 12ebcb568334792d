// Package baseline adapts GossipSub and FloodSub, from go-libp2p-pubsub, to the
// lab as variants.
//
// They run with signed messages, on the same hosts as the other variants, and but
// for gossipsub-tuned with their default parameters. An event goes to its first topic, with its attributes
// ahead of its payload, and the subscriber filters it.
//
// The library leaves finding peers to the application. Here that costs nothing:
// each node is told whom to dial, so that every topic's subscribers are
// connected, and no DHT runs. The first event waits until the meshes have formed.
package baseline
