package lab

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// NodeClient is the Client of the public Node. Variants embed it, and replace
// Subscribe and Publish.
type NodeClient struct {
	Node *smartpubsub.Node
}

// NewNode starts a Node with the experiment's settings and the given options,
// and waits until it has joined.
func (s *Site) NewNode(ctx context.Context, options ...smartpubsub.Option) (NodeClient, error) {
	common := []smartpubsub.Option{
		smartpubsub.WithBootstrap(s.bootstrap()...),
		smartpubsub.WithReplicas(s.Replicas),
		smartpubsub.WithBucketSize(s.Bucket),
		smartpubsub.WithRetention(s.RetentionAge, s.RetentionBytes),
		smartpubsub.WithTracer(tracer{s.Probe}),
	}
	if s.Plan.Refresh != 0 {
		common = append(common, smartpubsub.WithRefresh(s.Plan.Refresh))
	}
	node, err := smartpubsub.New(s.Host, append(common, options...)...)
	if err != nil {
		return NodeClient{}, err
	}
	if err := node.Join(ctx); err != nil {
		return NodeClient{}, errors.Join(err, node.Close())
	}
	return NodeClient{node}, nil
}

// bootstrap names the first node that is there at the start, as a deployment
// would. In mid-stream that one may be down, so it names several.
func (s *Site) bootstrap() []peer.AddrInfo {
	want := 1
	if s.MidStream {
		want = 4
	}
	var peers []peer.AddrInfo
	for node := 0; node < len(s.Peers) && len(peers) < want; node++ {
		if !s.parts[node].absent {
			peers = append(peers, s.Peers[node])
		}
	}
	return peers
}

// Subscribe implements Client.
func (c NodeClient) Subscribe(ctx context.Context, filter predicate.Predicate, after smartpubsub.Cursor) (Stream, error) {
	return c.Node.Subscribe(ctx, filter, smartpubsub.After(after))
}

// Publish implements Client.
func (c NodeClient) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (Pending, error) {
	return c.Node.PublishAsync(ctx, attributes, payload)
}

// State implements Client.
func (c NodeClient) State(ctx context.Context) vizpub.State {
	status, _ := c.Node.Status(ctx) // a node that has stopped is in no tree
	return stateOf(status.Trees)
}

// Close implements Client.
func (c NodeClient) Close() error { return c.Node.Close() }
