package experiment

import (
	"bytes"
	"crypto/sha256"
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
	x.IDs = make([]peer.ID, x.Nodes)
	if x.Net == Sim {
		network := x.NewNetwork()
		for node := range x.IDs {
			x.IDs[node] = network.Add(sim.NodeConfig{}).ID()
		}
		return nil
	}
	for node := range x.IDs {
		key, err := x.Key(node)
		if err != nil {
			return err
		}
		if x.IDs[node], err = peer.IDFromPrivateKey(key); err != nil {
			return err
		}
	}
	return nil
}

// Key derives a node's key from the seed, so that a seed fixes who is the
// rendezvous of what. Such keys are no secret, and serve only experiments.
func (x *Experiment) Key(node int) (crypto.PrivKey, error) {
	seed := sha256.Sum256(fmt.Appendf(nil, "smartpubsub lab %d %d", x.Seed, node))
	key, _, err := crypto.GenerateEd25519Key(bytes.NewReader(seed[:]))
	return key, err
}

// NewNetwork returns the simulated network, with no nodes yet.
func (x *Experiment) NewNetwork() *sim.Network {
	return sim.New(sim.Config{
		Seed: x.Seed, Bucket: x.Bucket, Regions: x.regions, Delay: x.Delay, Jitter: x.Jitter, BlockRetention: x.RetentionAge,
	})
}
