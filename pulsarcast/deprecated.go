package pulsarcast

import (
	"cmp"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

// Deprecated: each of these has moved to the package that it names.
type (
	Event        = event.Event
	Content      = event.Content
	Seal         = event.Seal
	Source       = event.Source
	Copy         = event.Copy
	Verifier     = event.Verifier
	Descriptor   = event.Descriptor
	TopicSpec    = event.TopicSpec
	PeerList     = event.PeerList
	Linking      = event.Linking
	Tree         = tree.Tree
	Forest       = tree.Forest
	ForestID     = tree.ForestID
	Owner        = tree.Owner
	TreeStatus   = tree.Status
	Neighbour    = tree.Neighbour
	Peer         = protocol.Peer
	Config       = protocol.Config
	Service      = protocol.Service
	Inbound      = protocol.Inbound
	Router       = protocol.Router
	Start        = protocol.Start
	Delivery     = protocol.Delivery
	Sink         = protocol.Sink
	Subscription = protocol.Subscription
	Tracer       = protocol.Tracer
	Status       = protocol.Status
	Counters     = protocol.Counters
)

// Deprecated: each of these has moved to the package that it names.
const (
	MaxPayload      = event.MaxPayload
	LastSeen        = event.LastSeen
	Custom          = event.Custom
	AttributeForest = tree.AttributeForest
	TopicForest     = tree.TopicForest
	BoardForest     = tree.BoardForest
	MaxTreesPerPeer = tree.MaxTreesPerPeer
	DefaultRefresh  = protocol.DefaultRefresh
)

// Deprecated: each of these has moved to the package that it names.
var (
	ErrTooLarge = event.ErrTooLarge
	ErrRefused  = overlay.ErrRefused
	ErrClosed   = protocol.ErrClosed
	ErrGap      = protocol.ErrGap
)

// Deprecated: use [event.AttributeKey].
func AttributeKey(name string) (overlay.Key, error) { return event.AttributeKey(name) }

// Deprecated: use [event.BlockID].
func BlockID(block []byte) cid.Cid { return event.BlockID(block) }

// Deprecated: use [event.CheckPayload].
func CheckPayload(payload []byte) error { return event.CheckPayload(payload) }

// Deprecated: use [event.DecodeDescriptor].
func DecodeDescriptor(block []byte) (*event.Descriptor, error) { return event.DecodeDescriptor(block) }

// Deprecated: use [event.Decode].
func DecodeEvent(block []byte) (*event.Event, error) { return event.Decode(block) }

// Deprecated: use [protocol.NewPeer].
func NewPeer(env overlay.Env, config protocol.Config) *protocol.Peer {
	return protocol.NewPeer(env, config)
}

// Deprecated: use [event.NewVerifier].
func NewVerifier(network string) *event.Verifier { return event.NewVerifier(network) }

// Deprecated: use [overlay.Refusal].
func Refusal(by overlay.ID, why string) error { return overlay.Refusal(by, why) }

// TopicConfig is Settings in which 0 Replicas means 2, and a negative number none.
//
// Deprecated: use [Settings].
type TopicConfig Settings

// NewTopics is New, but only logs that the disk holds what it can't read.
//
// Deprecated: use [New].
func NewTopics(p *protocol.Peer, config TopicConfig) *Topics {
	config.Replicas = cmp.Or(config.Replicas, backup.DefaultReplicas)
	ts, err := New(p, Settings(config))
	if err != nil {
		p.Logger.Error("a stored topic block was left unread", "error", err)
	}
	return ts
}
