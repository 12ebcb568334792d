package protocol

import (
	"math"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// maxVersions bounds the peers whose version a node remembers. To forget one
// costs a few messages in the form that every version reads.
const maxVersions = 1 << 16

// versions is what a node knows of the wire versions in its network.
//
// A peer of version 1 can't read batched events. It may come to hold or follow any log,
// and may be away for a while. So whoever hears from one says so in every message, for
// as long as version1Memory, and so does whoever hears that.
type versions struct {
	byPeer         map[overlay.ID]uint8
	version1Until  time.Time
	version1Memory time.Duration
}

// Version returns the wire.Revision of the peer's last message, or 0 if it has sent none.
func (p *Peer) Version(peer overlay.ID) int {
	if peer == p.Self() {
		return wire.Revision
	}
	return int(p.versions.byPeer[peer])
}

// RecallVersion1 sets how long the node expects a peer of version 1 back: at least an hour.
func (p *Peer) RecallVersion1(d time.Duration) { p.versions.version1Memory = max(d, time.Hour) }

// ExpectVersion1 makes Version1For at least d, or as long as the node recalls such a peer.
func (p *Peer) ExpectVersion1(d time.Duration) {
	if until := p.Now().Add(min(d, p.versions.version1Memory)); d > 0 && until.After(p.versions.version1Until) {
		p.versions.version1Until = until
	}
}

// Version1For returns how much longer the network counts as having a peer of version 1, or 0.
func (p *Peer) Version1For() time.Duration {
	if p.versions.version1Until.IsZero() {
		return 0
	}
	return max(p.versions.version1Until.Sub(p.Now()), 0)
}

// stateVersion rounds down, so that two peers can't keep each other waiting for ever.
func (p *Peer) stateVersion(m *wire.Message) {
	m.Version, m.Version1Minutes = wire.Revision, uint32(max(p.Version1For()-1, 0)/time.Minute)
}

func (p *Peer) noteVersion(from overlay.ID, m *wire.Message) {
	if len(p.versions.byPeer) >= maxVersions {
		clear(p.versions.byPeer)
	}
	p.versions.byPeer[from] = uint8(min(max(m.Version, 1), wire.Revision))
	if m.Version < 2 {
		p.ExpectVersion1(math.MaxInt64)
	} else if m.Version1Minutes > 0 {
		p.ExpectVersion1(min(time.Duration(m.Version1Minutes), math.MaxInt64/time.Minute) * time.Minute)
	}
}
