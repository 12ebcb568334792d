package contract

// Capacity is an Env that has room for only so many clients.
type Capacity interface {
	// RoomFor names the limit that keeps the node from holding one more client's
	// connection open for good, or returns nil.
	RoomFor(client ID) error
}

// ProgressHandler is a Handler that wants the signs of life which are not messages.
type ProgressHandler interface {
	// Progress says that the peer is at work on a connection: it has answered a
	// dial, or data is crossing in either direction, perhaps of a single message.
	Progress(peer ID)
}
