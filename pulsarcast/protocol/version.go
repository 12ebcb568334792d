package protocol

import (
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// maxVersions bounds the peers whose version a node remembers. To forget one
// costs a few messages in the form that every version reads.
const maxVersions = 1 << 16

// Version returns the wire.Revision of the peer's last message, or 0 if it has sent none.
func (p *Peer) Version(peer overlay.ID) int {
	if peer == p.Self() {
		return wire.Revision
	}
	return int(p.versions[peer])
}

func (p *Peer) noteVersion(from overlay.ID, m *wire.Message) {
	if len(p.versions) >= maxVersions {
		clear(p.versions)
	}
	p.versions[from] = uint8(min(max(m.Version, 1), wire.Revision))
}
