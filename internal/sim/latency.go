package sim

import "time"

const (
	defaultLatency = 20 * time.Millisecond
	// minLatency puts every arrival in a later turn than its departure.
	minLatency = time.Microsecond
)

type delay struct{ mean, jitter time.Duration }

// SetDelay adds d to every link, one way, in place of the last such delay.
// Each write's share varies evenly by up to jitter either way, but not below 0.
func (n *Network) SetDelay(d, jitter time.Duration) { n.delay = delay{max(d, 0), max(jitter, 0)} }

// SetDelay is Network.SetDelay for the links to and from this node. The two add up.
func (n *Node) SetDelay(d, jitter time.Duration) { n.delay = delay{max(d, 0), max(jitter, 0)} }

// Latency returns how long a direct link takes from a to b, with any added
// delay but without jitter.
func (n *Network) Latency(a, b *Node) time.Duration {
	if a == b {
		return 0
	}
	return n.distance(a, b) + n.delay.mean + a.delay.mean + b.delay.mean
}

func (n *Network) roundTrip(a, b *Node) time.Duration { return n.Latency(a, b) + n.Latency(b, a) }

func (n *Network) distance(a, b *Node) time.Duration {
	if r := n.config.Regions; r != nil {
		return max(r.roundTrips[a.region][b.region]/2, minLatency)
	}
	const spread = defaultLatency / 10
	return defaultLatency - spread + time.Duration(mix(a.place^b.place)%uint64(2*spread))
}

// flight draws the time that one packet takes.
func (n *Network) flight(a, b *Node) time.Duration {
	return n.distance(a, b) + n.draw(n.delay) + n.draw(a.delay) + n.draw(b.delay)
}

func (n *Network) draw(d delay) time.Duration {
	if d.jitter == 0 {
		return d.mean
	}
	least := max(d.mean-d.jitter, 0)
	return least + time.Duration(n.rand.Int64N(int64(d.mean+d.jitter-least)))
}

// transmit queues bytes on the node's uplink, and returns when the last leaves.
func (n *Node) transmit(bytes int) time.Duration {
	n.net.bytesSent += int64(bytes)
	n.uplinkFree = max(n.uplinkFree, n.net.now) + n.net.timeToSend(bytes)
	return n.uplinkFree
}

// recall gives back the uplink that bytes were queued for and will never use.
func (n *Node) recall(bytes int) {
	n.net.bytesSent -= int64(bytes)
	n.uplinkFree -= n.net.timeToSend(bytes)
}

func (n *Network) timeToSend(bytes int) time.Duration {
	return time.Duration(int64(bytes) * int64(time.Second) / n.config.Bandwidth)
}
