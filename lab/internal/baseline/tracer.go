package baseline

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

// tracer is a pubsub.RawTracer. It tells the lab of traffic, and follows the
// meshes, which the library shows in no other way.
type tracer struct {
	probe experiment.Probe

	mu     sync.Mutex
	meshes map[string]map[peer.ID]bool // by subscribed topic
}

func newTracer(probe experiment.Probe) *tracer {
	return &tracer{probe: probe, meshes: map[string]map[peer.ID]bool{}}
}

func (t *tracer) RecvRPC(rpc *pubsub.RPC) {
	for _, m := range rpc.Publish {
		_, payload := unpack(m.Data)
		t.probe.Received(rpc.From(), payload, 0)
	}
	if len(rpc.Publish) == 0 {
		t.probe.Control(false, proto.Size(&rpc.RPC))
	}
}

func (t *tracer) SendRPC(rpc *pubsub.RPC, to peer.ID) {
	for _, m := range rpc.Publish {
		_, payload := unpack(m.Data)
		t.probe.Sent(to, payload)
	}
	if len(rpc.Publish) == 0 {
		t.probe.Control(true, proto.Size(&rpc.RPC))
	}
}

func (t *tracer) locked(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f()
}

func (t *tracer) Join(topic string)  { t.locked(func() { t.meshes[topic] = map[peer.ID]bool{} }) }
func (t *tracer) Leave(topic string) { t.locked(func() { delete(t.meshes, topic) }) }

func (t *tracer) Graft(p peer.ID, topic string) {
	t.locked(func() {
		if mesh := t.meshes[topic]; mesh != nil {
			mesh[p] = true
		}
	})
}

func (t *tracer) Prune(p peer.ID, topic string) { t.locked(func() { delete(t.meshes[topic], p) }) }

func (t *tracer) OnClosedOutboundStream(p peer.ID) {
	t.locked(func() {
		for _, mesh := range t.meshes {
			delete(mesh, p)
		}
	})
}

func (t *tracer) meshSize(topic string) (size int, subscribed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	mesh, subscribed := t.meshes[topic]
	return len(mesh), subscribed
}

func (*tracer) OnNewOutboundStream(peer.ID, protocol.ID)             {}
func (*tracer) ValidateMessage(*pubsub.Message)                      {}
func (*tracer) DeliverMessage(*pubsub.Message)                       {}
func (*tracer) RejectMessage(*pubsub.Message, string)                {}
func (*tracer) DuplicateMessage(*pubsub.Message)                     {}
func (*tracer) ThrottlePeer(peer.ID)                                 {}
func (*tracer) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}
func (*tracer) DropRPC(*pubsub.RPC, peer.ID)                         {}
func (*tracer) UndeliverableMessage(*pubsub.Message)                 {}

// State gives GossipSub's meshes, and for FloodSub all the peers of each topic.
func (c *client) State(context.Context) vizpub.State {
	s := vizpub.State{Topics: c.pubsub.GetTopics()}
	for _, topic := range s.Topics {
		var peers []peer.ID
		if c.meshLow > 0 {
			c.tracer.locked(func() { peers = slices.Collect(maps.Keys(c.tracer.meshes[topic])) })
		} else {
			peers = c.pubsub.ListPeers(topic)
		}
		for _, p := range peers {
			s.Neighbours = append(s.Neighbours, vizpub.Neighbour{ID: string(p), Topic: topic, Kind: vizpub.LinkMesh})
		}
	}
	return s
}
