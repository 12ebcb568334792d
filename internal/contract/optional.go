package contract

import "time"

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

// Calendar is a Clock whose machine's time of day may be set while it runs.
type Calendar interface {
	TimeOfDay() time.Time
}

// Salvaged is a Store that can tell when it has lost writes that were synced.
type Salvaged interface {
	// LastDamage differs from all earlier results after each such loss. It is 0
	// before the first.
	LastDamage() uint64
}
