// Command jetstream runs the same loads on three of our nodes and on three NATS
// JetStream servers, and prints a table of their speed, CPU time and memory. It needs
// Linux and Go, and builds both servers itself. From the top of a clone:
//
//	go -C test/jetstream run .
//	go -C test/jetstream run . -rows 1,3 -repeat 5 -json
//	go -C test/jetstream run . -side ours -scale 0.5 -cpuprofile clients.prof
//
// Relative paths start in test/jetstream. In a profile, the tag role is publisher or
// subscriber. The servers' files go under $TMPDIR, which must be on a real disk for a
// sync to cost what it should.
//
// # Loads
//
// One publisher sends events with 256 random bytes each, and keeps at most 1,024
// unacknowledged. Every subscriber takes every event.
//
//  1. One topic and one subscriber.
//  2. Five attributes: orders, eu, one of 2,000 devices, and two numbers with 90 and 7
//     values. For JetStream they are the five tokens of a subject.
//  3. One topic and 20 subscribers.
//  4. As 1, but JetStream has sync_interval: always. Our side is the same as in 1.
//  5. As 4, with one event in flight.
//
// # Method
//
// Each run starts three new server processes with empty directories, on loopback. The
// publisher and the subscribers all live in this process, and share its cores with the
// servers. Each of ours is a client node with a libp2p host of its own, and each of
// theirs is a connection. Runs alternate between the sides, with the same number of events.
//
// The clock starts once a first event, which is not counted, has reached everyone. It
// stops when the last is acknowledged and has reached every subscriber. The rate counts
// events, not deliveries. A subscriber compares each payload, and its attributes or
// subject, with the one that is due, and a lost, repeated, reordered or altered event
// fails the command. Making and checking events is in the time on both sides.
//
// CPU seconds are user and system time while the clock runs: of the three servers
// together, and of this process. Memory is the highest resident size that any one server
// has had, without the kernel's page cache. The ratio is our median over JetStream's.
//
// # What each side does
//
// Ours are `smartpubsub node --data` processes with the defaults. Events are signed and
// verified, and links are encrypted. An event is acknowledged once all three nodes have
// synced it. It is logged under each of its attributes, any of which a later subscriber
// may read. The default limits on retention and on an author's rate apply.
//
// JetStream has one stream with three replicas on file storage, and no limits. It neither
// signs, encrypts nor authenticates. It acknowledges once two of the three servers have
// an event, which in rows 1 to 3 is before any has synced it. It indexes whole subjects,
// and can't filter by a range. Its clients are set up for speed:
//
//   - The publisher connects to the stream's leader, and uses fast ingest, which
//     acknowledges many events at once and ends at any gap. With -fast-ingest=false, and
//     always in row 5, it uses the more common PublishAsync, which acknowledges each event.
//     It sends no message IDs, so a resent event would be stored twice, where ours drop it.
//   - Each subscriber has a push consumer with flow control, no acknowledgements and its
//     state in one server's memory, and connects to that server. Ordered consumers, and
//     pull consumers with large batches, were no faster. Unlike our subscriptions, this one
//     would not outlive its server.
package main
