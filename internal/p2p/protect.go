package p2p

import (
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/peer"
)

// protector keeps the connection manager from trimming the connections that the
// protocols need. It belongs to the loop. Protections are not counted: one
// release undoes any number of them.
type protector struct {
	manager connmgr.ConnManager
	tag     string
	peers   map[peer.ID]struct{} // those protected now, which Close must release
}

func (pr *protector) set(p peer.ID, on bool) {
	if on {
		pr.peers[p] = struct{}{}
		pr.manager.Protect(p, pr.tag)
	} else {
		delete(pr.peers, p)
		pr.manager.Unprotect(p, pr.tag)
	}
}

func (pr *protector) releaseAll() {
	for p := range pr.peers {
		pr.set(p, false)
	}
}
