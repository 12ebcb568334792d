package smartpubsub

type vitisConfig struct{}

// startVitis runs on the loop, while the node starts. It may replace n.router.
func (n *Node) startVitis() error { return nil }
