package experiment

import (
	"context"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// Variant adapts one way of delivering events to the lab.
//
// A run has these phases, each finished by all nodes before the next begins:
// start and join, prepare, subscribe, settle, and the plan's timetable. A node
// that starts in mid-stream goes through the first three by itself.
type Variant struct {
	Name string
	// About is a few words for the command's help.
	About string
	// Sim adds the protocol to a simulated peer. The router may be a SimPreparer.
	// Sim is nil for a variant that needs a real network.
	Sim func(site *Site, peer *protocol.Peer) (protocol.Router, error)
	// Real starts the protocol on site.Host, and returns once it has joined. The
	// client may be a Preparer and a Settler. Real is nil for a variant that
	// needs the simulator.
	Real func(ctx context.Context, site *Site) (Client, error)
	// Check, if set, says why the variant can't run the experiment.
	Check func(x *Experiment) error
	// Settle, if set, says how long the overlay takes to converge after the last
	// subscription.
	Settle func(x *Experiment) time.Duration
	// Promises says what the variant guarantees in this experiment.
	Promises func(x *Experiment) Promises
	// ByTopic is set if it routes on the first topic written. A plan with a
	// predicate that has no topic is then refused, and an event that is filed
	// under another topic than a matching subscription counts as missing, but
	// breaks no promise.
	ByTopic bool
	// EveryTopic is set if events, unlike subscriptions, go to all their topics.
	EveryTopic bool
	// Resumes is set if a subscription can start after a cursor.
	Resumes bool
	// NoHops is set if deliveries don't say how many links they crossed.
	NoHops bool
}

// Promises are what a run fails for. No variant may deliver an unwanted event.
type Promises struct {
	// Complete: every call on a node that stays up succeeds, and every owed event
	// arrives, with no gap reported.
	Complete bool
	// Once: a subscription sees no event twice, except after resuming.
	Once bool
	// Ordered: one publisher's events arrive in the order published.
	Ordered bool
	// MaxHops is the longest path, or zero for any.
	MaxHops int
}

// Notes are what nodes tell each other while they prepare, such as the CIDs of
// the topics that they made.
type Notes map[string]string

// Site is what a variant knows of the node that it runs on.
type Site struct {
	*Experiment
	Node int
	// Notes holds the notes of all nodes, once all have prepared. Only read it.
	Notes Notes
	// Region is empty without --regions.
	Region string
	// Probe is to be told of the node's traffic. The simulator and the variants
	// that run on a Node do so by passing on Tracer.
	Probe Probe

	// Host and Peers, the addresses of all nodes, are set on a real network.
	Host  host.Host
	Peers []peer.AddrInfo
	// MidStream is set if the node starts after the first event.
	MidStream bool
}

// SimPreparer is a router with something to set up, such as topics or groups,
// before anyone subscribes. After a restart it is called again, and its notes
// are ignored.
type SimPreparer interface {
	Prepare(done func(Notes, error))
}

// Preparer is SimPreparer for a Client.
type Preparer interface {
	Prepare(ctx context.Context) (Notes, error)
}

// Settler is a Client that can tell when its overlay has converged.
type Settler interface {
	Settle(ctx context.Context) error
}

// Client is a variant on a real host. Subscribe is called concurrently.
type Client interface {
	// Subscribe returns once the subscription is in place; ctx bounds only that
	// wait. The cursor is zero unless the variant Resumes.
	Subscribe(ctx context.Context, filter predicate.Predicate, after smartpubsub.Cursor) (Stream, error)
	// Publish blocks only for backpressure. It may keep the payload. A nil
	// Pending means that the event is published.
	Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (Pending, error)
	// State describes the node for a recording. It names peers by their raw IDs.
	State(ctx context.Context) vizpub.State
	Close() error
}

// Stream is a subscription, such as a *smartpubsub.Subscription. Of an event
// the lab reads Payload and Hops. If the variant Resumes, the stream has that
// type's Cursor method too.
type Stream interface {
	Next(ctx context.Context) (*smartpubsub.Event, error)
}

// Pending is an event on its way, such as a *smartpubsub.Pending.
type Pending interface {
	Wait(ctx context.Context) (cid.Cid, error)
}
