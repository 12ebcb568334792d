package smartpubsub

type (
	opsConfig struct{}
	opsSide   struct{}
)

// configureOps runs after the options.
func (c *config) configureOps() {}

// startOps runs once the loop has started, and stopOps before it ends.
func (n *Node) startOps() error { return nil }

func (n *Node) stopOps() {}
