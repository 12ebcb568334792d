package sim

import "slices"

// Partition drops all packets between the side and the other nodes, without a
// word to either, until Heal. Earlier cuts stay, and nodes added later are among
// the others. Connections across the cut break after ConnTimeout.
func (n *Network) Partition(side []*Node) {
	side = slices.Clone(side)
	first, moved := n.sides+1, map[int]int{}
	for _, node := range side {
		if node.side >= first { // It is listed twice.
			continue
		}
		if moved[node.side] == 0 {
			n.sides++
			moved[node.side] = n.sides
		}
		node.side = moved[node.side]
	}
	heals := n.heals
	n.After(ConnTimeout, func() {
		if n.heals == heals {
			closeAround(side)
		}
	})
}

// PartitionOneWay is Partition, except that what the side sends on the connections
// that it has still arrives, for as long as they last.
func (n *Network) PartitionOneWay(side []*Node) {
	n.Partition(side)
	for _, node := range side {
		node.heard = true
	}
}

// leaks reports whether the link's packets cross the cut between its ends.
func (l *link) leaks() bool { return l.from.heard && l.to.Up() }

// closeAround does what keep-alives would: it ends idle connections too.
func closeAround(side []*Node) {
	inside := make(map[*Node]bool, len(side))
	for _, node := range side {
		inside[node] = true
	}
	for _, node := range side {
		for other, l := range node.links.All() {
			if inside[other] {
				continue
			}
			for _, end := range [...]*link{l, l.back} {
				end.close(end.stream)
				end.close(end.conn)
			}
		}
	}
}

// Heal ends all partitions. What surviving connections held back arrives, in
// order, when it is next sent again: within 3 seconds.
func (n *Network) Heal() {
	n.heals++
	for _, node := range n.nodes {
		node.side, node.heard = 0, false
	}
}

// BreakStream loses a seeded suffix of the messages on their way from a to b,
// which may be none or all, and tells a Broken. It does nothing if a is down.
func (n *Network) BreakStream(a, b *Node) {
	if a.Up() && a != b {
		l := a.linkTo(b)
		// The range goes past the end, so that losing nothing is not rare.
		l.breakStream(n.rand.IntN(l.queued + l.queued/4 + 1))
	}
}
