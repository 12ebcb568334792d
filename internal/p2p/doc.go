// Package p2p is the contract.Env of a real network: a libp2p host, a Kademlia
// DHT and, optionally, a datastore.
//
// One goroutine, the loop, runs the protocols. All else happens around it:
//
//	stream -> decode -> Handler.Prepare -> loop -> link -> encode -> stream
//	                                       |  |
//	                 disk: group commits <-+  +-> DHT walks: lookups, blocks
//
// # Roles
//
// Env only connects the roles (assemble.go) and forwards to them (contract.go).
// Each is a type that holds its own state and the collaborators that it needs.
//
//   - Running the protocols: loop, inbox, clock and lagMeter.
//   - Sending: sender keeps a link to each peer, writer empties the links, and
//     streamOpener gets them their streams. selfQueue serves the node itself.
//   - Receiving: receiver, with a reader and a progressReader for each stream.
//   - Connections: dialer, connChecker, relayGuard, protector and addressBook.
//   - Clients: admission counts and refuses them, noticeSender and noticeReceiver
//     tell them of other servers, and idleCloser ends their unused connections.
//   - The DHT: kademlia makes requests and walks, pendingRequests bounds them,
//     and routingTable holds the peers.
//   - Blocks: blockService puts and gets them, and blockStore keeps them.
//   - Server or client: reachability asks, dialBackServer answers, and mode holds
//     the result.
//   - Joining: joiner, which drives bootstrapper and refresher.
//   - Storage: stateStore and blockStore, both on disk.
//
// The timeouts are in timeouts.go, and the bounds on memory and work in limits.go.
// NewHost makes a host whose limits on connections are those of hostlimits.go.
//
// # Streams
//
// A node sends to a peer on one stream, /smartpubsub/NETWORK/VERSION/messages.
// The receiver answers a new stream with one byte, once it has stopped reading
// that peer's previous one. Only then does the sender write, so a message never
// overtakes an earlier one. Each frame is a varint length and a wire.Message.
// While much data arrives, the receiver writes a further byte now and then, as a
// sign of life. An idle sender closes its half, and the receiver confirms by closing the
// other. Any other end of a stream is a loss, reported once as Handler.Broken.
//
// # DHT
//
// go-libp2p-kad-dht keeps the routing table, and answers requests on
// /smartpubsub/NETWORK/VERSION/kad/1.0.0. The walks that make requests are this
// package's, because the library's ask a whole bucket of peers, wait for the
// dead ones, and do not say whether a value was stored. A request names its
// sender, unless that is a client, and the receiver adds it to its table before
// it answers.
//
// # Servers and clients
//
// A node that joins others first asks one of them to dial it, on
// /smartpubsub/NETWORK/VERSION/dialback, and is a client if that fails. It sends
// its wire.Contact and closes its half. The answer is the result in one byte, and
// the multiaddress that the request came from. A node that fails asks again later.
//
// A server sends each client a wire.Redirect with its neighbours, on
// /smartpubsub/NETWORK/VERSION/notice, when the client comes and when it gets a new
// neighbour. If that names a limit, the server closes the connection afterwards.
//
// # Disk
//
// The protocols' keys lie below /smartpubsub/NETWORK/v1/state, and the DHT's
// records below /smartpubsub/NETWORK/v1/blocks.
package p2p
