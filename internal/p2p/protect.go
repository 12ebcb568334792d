package p2p

import (
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/peer"
)

// protector keeps the connection manager from trimming the connections that the
// protocols need. It counts protections, which the manager does not, so that one
// protocol can't lift another's. It belongs to the loop.
type protector struct {
	manager connmgr.ConnManager
	tag     string
	peers   map[peer.ID]int
}

func (pr *protector) set(p peer.ID, on bool) {
	switch {
	case on:
		if pr.peers[p]++; pr.peers[p] == 1 {
			pr.manager.Protect(p, pr.tag)
		}
	case pr.peers[p] > 1:
		pr.peers[p]--
	default:
		pr.release(p)
	}
}

func (pr *protector) release(p peer.ID) {
	delete(pr.peers, p)
	pr.manager.Unprotect(p, pr.tag)
}

func (pr *protector) releaseAll() {
	for p := range pr.peers {
		pr.release(p)
	}
}
