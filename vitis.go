package smartpubsub

import "github.com/smartpubsub/smartpubsub/vitis"

type vitisConfig struct{ on bool }

// WithVitis has Subscribe and Publish use Vitis, an overlay that clusters peers
// by interest so that few relay events they don't want. Give it to every node
// of the network, clients too: events don't cross between Vitis and the default.
//
// A subscription routes on its first topic and filters the rest at the
// subscriber, so one with only ranges is refused. There is no log: After and
// Since are refused, and an event is lost to a subscriber that is cut off for
// more than 30 seconds. Publish returns once the event has reached a peer that
// carries its topic.
func WithVitis() Option {
	return func(c *config) error {
		c.vitis.on = true
		return nil
	}
}

// startVitis runs on the loop, while the node starts.
func (n *Node) startVitis() error {
	if !n.config.vitis.on {
		return nil
	}
	router, err := vitis.New(n.peer, vitis.Config{Bootstrapped: n.config.peer.Bootstrapped})
	if err == nil {
		n.router = router
	}
	return err
}
