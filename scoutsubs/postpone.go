package scoutsubs

import (
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// maxDeferred bounds, in bytes, the requests that wait on a node for its
// trees to be ready. Their senders repeat those that don't fit.
const maxDeferred = 32 << 20

// postponed is a request that waits, and what it counts towards maxDeferred.
type postponed struct {
	protocol.Inbound
	bytes int
}

// postpone keeps a request in a list, to be handled again.
func (p *Protocol) postpone(list *[]postponed, in protocol.Inbound) {
	const overhead = 512
	bytes := proto.Size(in.Msg.GetScout()) + overhead
	for _, c := range in.Copies {
		bytes += c.Size()
	}
	if p.deferred+bytes > maxDeferred {
		p.peer.Counters.Refused++
		return
	}
	p.deferred += bytes
	*list = append(*list, postponed{in, bytes})
}

func (p *Protocol) replay(list []postponed) {
	for _, in := range list {
		p.deferred -= in.bytes
		service{p}.Receive(in.Inbound)
	}
}
