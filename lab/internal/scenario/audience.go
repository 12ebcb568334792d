package scenario

func audienceScenarios() []Scenario {
	return []Scenario{{
		Name: "one-publisher", About: "one publisher and a large audience", Write: onePublisher,
		Nodes: 1001, Subs: 1, Events: 200, Rate: 20, MinNodes: 2,
	}}
}

// onePublisher has node 0 publish on one topic. Of the others' filters, half take
// all of it, and half a quarter of its prices.
func onePublisher(d *Draft) {
	for node := 1; node < d.Nodes; node++ {
		for range d.SubsEach {
			filter := d.Parse("surf")
			if low := d.Rand.IntN(16) * topPrice / 20; d.Rand.IntN(2) == 0 {
				filter = d.Parse("surf/price[%d,%d)", low, low+topPrice/4)
			}
			d.Subscribe(node, filter, 0)
		}
	}
	for range d.EventCount {
		d.Publish(0, d.Parse("surf/price=%d", d.Rand.IntN(topPrice)))
	}
}
