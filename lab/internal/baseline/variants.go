package baseline

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
)

// router is what differs between the baselines.
type router struct {
	start func(context.Context, host.Host, ...pubsub.Option) (*pubsub.PubSub, error)
	// links is how many of a topic's subscribers a node dials. GossipSub wants as
	// many outside its mesh as in it; FloodSub pays for every one.
	links int
	// meshLow is the size below which a mesh is filled up. FloodSub has no mesh.
	meshLow int
	tuned   bool
}

// Variants lists the baselines.
func Variants() []experiment.Variant {
	heartbeats := func(*experiment.Experiment) time.Duration { return 3 * pubsub.GossipSubHeartbeatInterval }
	return []experiment.Variant{
		{
			Name: "gossipsub", About: "go-libp2p-pubsub's GossipSub with its defaults, as a baseline", ByTopic: true, NoHops: true,
			Real:   router{start: pubsub.NewGossipSub, links: pubsub.GossipSubDhi, meshLow: pubsub.GossipSubDlo}.join,
			Settle: heartbeats,
		},
		{
			Name: "gossipsub-tuned", About: "GossipSub with a small mesh, little gossip, and queues that hold the whole run", ByTopic: true, NoHops: true,
			Real:   router{start: pubsub.NewGossipSub, links: 2 * tunedDegree, meshLow: tunedDegree - 1, tuned: true}.join,
			Settle: heartbeats,
		},
		{
			Name: "floodsub", About: "go-libp2p-pubsub's FloodSub, as a baseline", ByTopic: true, NoHops: true,
			Real: router{start: pubsub.NewFloodSub, links: 3}.join,
		},
	}
}

const (
	// tunedDegree is the smallest at which a random mesh is almost surely connected.
	tunedDegree = 3
	// longestQueue bounds the queues, of which some take their memory at once.
	longestQueue = 1 << 17
)

// tunedOptions spend as little as they can on a run of some events, and drop none.
// Messages are still signed, as ours are.
func tunedOptions(events int) []pubsub.Option {
	params := pubsub.DefaultGossipSubParams()
	params.D, params.Dlo, params.Dhi, params.Dscore, params.Dout = tunedDegree, tunedDegree-1, tunedDegree+1, 1, 0
	// Gossip only has to mend the mesh after a fault, since no queue overflows.
	params.Dlazy, params.GossipFactor = 1, 0
	// Every neighbour's copy of every event may wait at once.
	queue := min(max(params.Dhi*events, readerBuffer), longestQueue)
	return []pubsub.Option{
		pubsub.WithGossipSubParams(params), pubsub.WithMessageIdFn(shortID),
		pubsub.WithPeerOutboundQueueSize(queue), pubsub.WithValidateQueueSize(queue),
	}
}

// shortID names a message in 12 bytes of gossip, where the default takes 46.
func shortID(m *pb.Message) string {
	sum := sha256.Sum256(slices.Concat(m.GetFrom(), m.GetSeqno()))
	return string(sum[:12])
}
