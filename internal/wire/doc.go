// Package wire holds the messages that peers exchange, generated from the
// .proto files beside it. Fields are only ever added; a change that an older
// peer would misread needs a new Version.
package wire

//go:generate sh generate.sh

// Version is the wire protocol's version. It is part of the libp2p protocol ID.
const Version = 1

// MaxFrame is the largest encoded Message: one event with the largest payload,
// after a batch of the largest size, with room to spare.
const MaxFrame = 2 << 20

// MaxBatchBytes is the size of events at which a sender starts a new Message.
const MaxBatchBytes = 256 << 10

// Revision is the newest version of the messages that this build reads, which
// each Message states. Peers of all revisions share the protocol IDs of Version,
// and a peer is sent only what its revision knows.
const Revision = 2
