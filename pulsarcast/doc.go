// Package pulsarcast is authored topics, after Antunes, Dias and Veiga,
// "Pulsarcast: Scalable, Reliable Pub-Sub over P2P Nets" (2021). Its folders hold
// what every protocol builds on: event, tree and protocol.
//
// [Topics] is the service. An [event.Descriptor] is
// one signed version of a topic, with its rules. An event goes to the root,
// which copies it to its backups, queues it for the DHT, and sends it down the
// tree. The events of one session of one publisher form a chain, each linked to
// the one before, and the last of each chain is a head. A subscriber repairs
// what it missed from those links, and from the heads that its parent has.
//
// Applications use package smartpubsub and need nothing from here.
package pulsarcast
