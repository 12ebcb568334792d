package lab

import (
	"bytes"
	"context"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// Variant is a protocol of your own, for [Catalog.WithVariant]. It runs on real hosts.
type Variant struct {
	Name string
	// About is a few words for the command's help and the page.
	About string
	// Start starts the protocol on one node, and is called again when the node restarts.
	// Other nodes may not have started yet, but all have before the first Subscribe,
	// and all have subscribed before the first Publish. The context bounds only the call.
	Start func(ctx context.Context, site Site) (Client, error)
	// Promises are what a run fails for, besides an unwanted event.
	Promises Promises
}

// Promises are what a variant guarantees. What it doesn't promise is still counted.
type Promises struct {
	// Complete: every call on a node that stays up succeeds, and every owed event arrives.
	Complete bool
	// Once: a subscription sees no event twice.
	Once bool
	// Ordered: one publisher's events arrive in the order published.
	Ordered bool
}

// Client is a variant on one node. Subscribe is called concurrently.
type Client interface {
	// Subscribe returns once the subscription is in place; ctx bounds only that wait.
	// From then on the client calls deliver, from any goroutine, with the payload of
	// each event that matches. It may reuse the payload afterwards.
	Subscribe(ctx context.Context, filter predicate.Predicate, deliver func(payload []byte)) error
	// Publish returns nil once the event is owed to its subscribers. The node's next
	// event waits for that. It may keep the payload.
	Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) error
	// Close is called after a crash or at the end, when the host can send nothing more.
	Close() error
}

// Site is the node that a variant runs on.
type Site struct {
	// Host has the experiment's links and faults. The lab closes it.
	Host host.Host
	// Peers holds the addresses of all nodes, and Node is this one's place there.
	Peers []peer.AddrInfo
	Node  int

	probe experiment.Probe
}

// Sent counts a copy of an event on its way to a peer, for the report and a recording.
func (s Site) Sent(to peer.ID, payload []byte) { s.probe.Sent(to, payload) }

// Received counts a copy of an event from a peer, whether new or not.
func (s Site) Received(from peer.ID, payload []byte) { s.probe.Received(from, payload, 0) }

func (v Variant) adapter() experiment.Variant {
	adapter := experiment.Variant{
		Name: v.Name, About: v.About, NoHops: true,
		Promises: func(*experiment.Experiment) experiment.Promises {
			return experiment.Promises{Complete: v.Promises.Complete, Once: v.Promises.Once, Ordered: v.Promises.Ordered}
		},
	}
	if v.Start != nil {
		adapter.Real = func(ctx context.Context, site *experiment.Site) (experiment.Client, error) {
			client, err := v.Start(ctx, Site{site.Host, site.Peers, site.Node, site.Probe})
			return adaptedClient{client, site.Host}, err
		}
	}
	return adapter
}

// adaptedClient is a Client as the players see one.
type adaptedClient struct {
	Client
	host host.Host
}

func (c adaptedClient) Subscribe(ctx context.Context, filter predicate.Predicate, _ smartpubsub.Cursor) (experiment.Stream, error) {
	in := newInbox()
	return in, c.Client.Subscribe(ctx, filter, func(payload []byte) { in.put(bytes.Clone(payload)) })
}

func (c adaptedClient) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (experiment.Pending, error) {
	ctx, cancel := context.WithTimeout(ctx, experiment.CallTimeout)
	defer cancel()
	return nil, c.Client.Publish(ctx, attributes, payload)
}

// State takes the host's connections for the overlay, which is all that the lab can see of it.
func (c adaptedClient) State(context.Context) (s vizpub.State) {
	for _, p := range c.host.Network().Peers() {
		s.Neighbours = append(s.Neighbours, vizpub.Neighbour{ID: string(p), Kind: vizpub.LinkMesh})
	}
	return s
}
