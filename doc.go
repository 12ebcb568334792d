// Package smartpubsub is broker-free publish/subscribe by content, on libp2p.
//
// A [Node] runs on the caller's host. A subscription is a predicate of topics
// and ranges, such as surf/price<=1500; only matching events cross its link.
//
// By default delivery is tracked. When [Node.Subscribe] returns, every later
// matching event is owed to the subscription. When [Node.Publish] returns nil,
// the event is on f+1 peers, and every subscription that is owed it gets it,
// once and in its author's order, through crashes, restarts and healed
// partitions, for as long as one of those peers retains it. If it can't be had,
// [Subscription.Next] returns [ErrGap].
//
// Authored topics with a history, publisher-run groups and the Vitis overlay
// hang off the same Node, and use the same [Subscription] and [Event].
//
// Events are signed and checked, but not encrypted: relays can read payloads,
// and a dishonest relay or rendezvous can withhold events.
package smartpubsub
