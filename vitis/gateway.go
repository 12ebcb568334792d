package vitis

import (
	"errors"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// elect returns the gateway that the node proposes: the subscriber closest to
// the topic among those fewer than Depth hops away in its cluster. The proposal
// of a gateway that has gone dies out, as its hops count up to Depth.
func (ps *paths) elect(t *topic) topicState {
	if t.gateway = t.interest != nil; !t.gateway || !ps.config.relays() {
		t.gateway = false
		return topicState{}
	}
	best := topicState{gateway: t.id.distance(ps.self.at), flags: proposes}
	for _, e := range t.edges {
		c := e.heard
		if !e.inCluster || !c.is(proposes) || int(c.hops)+1 >= ps.config.Depth {
			continue
		}
		if c.gateway < best.gateway || c.gateway == best.gateway && c.hops+1 < best.hops {
			best.gateway, best.hops = c.gateway, c.hops+1
		}
	}
	t.gateway, t.interest.reach = best.hops == 0, encodeReach(best.gateway)
	return best
}

// checkProposals rejects the gateways that no honest peer at that position would propose.
func (pr *profiles) checkProposals(at position, m *wire.VitisProfile) error {
	gateways := m.Gateways
	for i, f := range m.Flags {
		hops := f >> flagBits
		if flags(f)&proposes == 0 {
			if hops != 0 {
				return errors.New("a profile counts hops to no gateway")
			}
			continue
		}
		if len(gateways) == 0 {
			return errors.New("a proposal lacks its gateway")
		}
		own := topicID(m.Topics[i]).distance(at)
		if hops >= uint32(pr.config.Depth) || gateways[0] > own || (hops == 0) != (gateways[0] == own) {
			return errors.New("a proposed gateway is too many hops away, or no better than its proposer")
		}
		gateways = gateways[1:]
	}
	if len(gateways) > 0 {
		return errors.New("a profile has more gateways than proposals")
	}
	return nil
}
