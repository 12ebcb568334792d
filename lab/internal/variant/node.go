package variant

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// nodeClient is the Client of the public Node. Variants embed it, and replace
// Subscribe and Publish.
type nodeClient struct {
	Node *smartpubsub.Node
}

// newNode starts a Node with the experiment's settings and the given options,
// and waits until it has joined.
func newNode(ctx context.Context, s *experiment.Site, options ...smartpubsub.Option) (nodeClient, error) {
	common := []smartpubsub.Option{
		smartpubsub.WithBootstrap(bootstrapPeers(s)...),
		smartpubsub.WithReplicas(s.Replicas),
		smartpubsub.WithBucketSize(s.Bucket),
		smartpubsub.WithRetention(s.RetentionAge, s.RetentionBytes),
		smartpubsub.WithTracer(s.Tracer()),
	}
	if s.Plan.Refresh != 0 {
		common = append(common, smartpubsub.WithRefresh(s.Plan.Refresh))
	}
	node, err := smartpubsub.New(s.Host, append(common, options...)...)
	if err != nil {
		return nodeClient{}, err
	}
	if err := node.Join(ctx); err != nil {
		return nodeClient{}, errors.Join(err, node.Close())
	}
	return nodeClient{node}, nil
}

// bootstrapPeers names the first node that is there at the start, as a deployment
// would. In mid-stream that one may be down, so it names several.
func bootstrapPeers(s *experiment.Site) []peer.AddrInfo {
	want := 1
	if s.MidStream {
		want = 4
	}
	var peers []peer.AddrInfo
	for node := 0; node < len(s.Peers) && len(peers) < want; node++ {
		if !s.Parts[node].Absent {
			peers = append(peers, s.Peers[node])
		}
	}
	return peers
}

// Subscribe implements Client.
func (c nodeClient) Subscribe(ctx context.Context, filter predicate.Predicate, after smartpubsub.Cursor) (experiment.Stream, error) {
	return c.Node.Subscribe(ctx, filter, smartpubsub.After(after))
}

// Publish implements Client.
func (c nodeClient) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (experiment.Pending, error) {
	return c.Node.PublishAsync(ctx, attributes, payload)
}

// State implements Client.
func (c nodeClient) State(ctx context.Context) vizpub.State {
	status, _ := c.Node.Status(ctx) // a node that has stopped is in no tree
	return experiment.StateOf(status.Trees)
}

// Close implements Client.
func (c nodeClient) Close() error { return c.Node.Close() }
