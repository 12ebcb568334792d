// Package fastdelivery delivers a publisher's events in at most two hops, after
// the FastDelivery protocol of the SmartPubSub paper.
//
// A publisher opens a [Group], named by its ID and a predicate. Subscribers join
// it with a filter, a region and a capacity. The publisher serves a few in each
// region itself. When a region outgrows that limit, its strongest subscriber
// becomes a helper, and serves others of the region, its children.
//
// Publisher and helper send in the same way. Each keeps a window of recent
// events, and a stream for each receiver. A subscriber pulls from its position, and
// every batch names the stretch that it covers, so a subscriber tells a
// filtered-out event from a lost one. That one mechanism is resend, the move to
// or from a helper, and the catching up of a slow subscriber.
//
// Groups are advertised on boards, one at the rendezvous of each attribute of
// the group's predicate. The DHT is used for nothing else.
//
// Applications use package smartpubsub and need nothing from here.
package fastdelivery
