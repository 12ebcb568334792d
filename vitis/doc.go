// Package vitis delivers events by topic over an overlay that clusters peers by
// interest, after Rahimian, Girdzijauskas, Payberah and Haridi, "Vitis: A
// Gossip-based Hybrid Overlay for Internet-scale Publish/Subscribe" (2011).
//
// Each peer has a routing table of bounded size, which it improves by gossip:
// two ring neighbours and small-world links make the overlay navigable, and
// the rest are friends, the peers that share most of its traffic. A link
// carries messages both ways, whichever end chose it.
//
// Subscribers of a topic that are neighbours form a cluster. Each cluster
// elects gateways, and each gateway keeps a relay path towards the topic's
// rendezvous, the peer closest to it on the ring. Every step of an election or
// a path leads closer to the topic, so all clusters end up connected.
//
// An event floods that graph as a notice, which a peer answers by pulling the
// event once. Peers hold recent events and give notice of them on every new
// link, so what is published while the overlay changes still arrives.
//
// Applications use smartpubsub.WithVitis and need nothing from here.
package vitis
