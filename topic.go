package smartpubsub

type (
	topicConfig struct{}
	topicSide   struct{}
)

// startTopics runs on the loop, while the node starts.
func (n *Node) startTopics() error { return nil }
