package scenario

func sparseScenarios() []Scenario {
	return []Scenario{
		{
			Name: "sparse", About: "a large network in which each topic has a few subscribers",
			Nodes: 1000, Subs: 1, Events: 1000, Rate: 100, Write: sparse,
		},
	}
}

// sparse has a fifth of the nodes subscribe, evenly over 50 topics. Most paths
// to a rendezvous then run through relays with one child, which shortcuts skip.
func sparse(d *Draft) {
	const topics = 50
	subscribers := d.Pick(max(1, d.Nodes/5))
	for i, node := range subscribers {
		for s := range d.SubsEach {
			d.Subscribe(node, d.Parse("%s", marketTopic((i*d.SubsEach+s)%topics)), 0)
		}
	}
	publishers := d.Pick(marketPublishers)
	for i := range d.EventCount {
		d.Publish(publishers[i%len(publishers)], d.Parse("%s", marketTopic(d.Rand.IntN(min(topics, len(d.Subs))))))
	}
}
