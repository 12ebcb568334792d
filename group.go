package smartpubsub

type (
	groupConfig struct{}
	groupSide   struct{}
)

// startGroups runs on the loop, while the node starts.
func (n *Node) startGroups() error { return nil }
