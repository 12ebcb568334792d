package experiment

import (
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/sim"
)

// makeIDs is called once the size of the experiment is known.
func (x *Experiment) makeIDs() error {
	if float64(x.Events)/x.Rate > LongestStream.Seconds() {
		return fmt.Errorf("--rate %v: %d events would take more than 30 days", x.Rate, x.Events)
	}
	// Real hosts have the keys of simulated ones, so that a seed gives the same plan,
	// with the same rendezvous, on both networks.
	network, nodes := x.NewNetwork(), make([]*sim.Node, x.Nodes)
	x.IDs = make([]peer.ID, x.Nodes)
	for i := range nodes {
		nodes[i] = network.Add(sim.NodeConfig{})
		x.IDs[i] = nodes[i].ID()
	}
	if x.Net == Sim {
		return nil
	}
	if x.twins = nodes; x.regions != nil || x.Delay != 0 || x.Jitter != 0 {
		x.Links = &Links{network: network, nodes: nodes, delay: x.Delay, jitter: x.Jitter, regional: x.Regions != ""}
	}
	return nil
}

// Key returns a real node's key, which follows from the seed. Such keys are no
// secret, and serve only experiments.
func (x *Experiment) Key(node int) (crypto.PrivKey, error) { return x.twins[node].PrivateKey() }

// NewNetwork returns the simulated network, with no nodes yet.
func (x *Experiment) NewNetwork() *sim.Network {
	return sim.New(sim.Config{
		Seed: x.Seed, Bucket: x.Bucket, Regions: x.regions, Delay: x.Delay, Jitter: x.Jitter, BlockRetention: x.RetentionAge,
		StreamHandshakes: true,
	})
}
