package event

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// maxDescriptor is the largest descriptor, in bytes: room for about 800
	// listed peers.
	maxDescriptor = 32 << 10
	// maxTopicName is the longest name of a topic or a sub-topic, in bytes.
	maxTopicName = 256

	descriptorVersion = "1"
	purposeTopic      = "topic"
	metaLink          = "meta"
	createdLayout     = "2006-01-02T15:04:05.000Z"
)

// Descriptor is one signed version of an authored topic. It never changes, and
// its slices and maps must not be written: Spec gives a copy that may be.
type Descriptor struct {
	ID    cid.Cid // of this version
	Block []byte  // the encoding that ID names

	// Topic is the ID of the first version, and names the topic through all updates.
	Topic cid.Cid
	// Revision counts versions from 1. Parent is the one before, if there is one.
	Revision uint64
	Parent   cid.Cid
	// Meta is the topic on which updates are announced. A meta topic has none.
	Meta    cid.Cid
	Author  overlay.ID
	Created time.Time
	TopicSpec

	tree      string
	unsigned  []byte
	signature signature
}

// TreeName returns the name of the topic's tree, which all its versions share.
func (d *Descriptor) TreeName() string { return d.tree }

// ParentsOf returns the parents of one of the topic's events as its linking
// defines them: the application's choice, or what the publisher had last seen.
func (d *Descriptor) ParentsOf(e *Event) []cid.Cid {
	parents := e.Parents
	if d.Linking == Custom {
		parents = parents[min(1, len(parents)):]
	} else if e.Seal != nil {
		parents = e.Seal.Parents
	}
	return slices.DeleteFunc(slices.Clone(parents), d.Topic.Equals)
}

// Spec returns a copy of what the author chose.
func (d *Descriptor) Spec() TopicSpec { return d.clone() }

// The fields are named as in the paper's listing.
type (
	descriptorBlock struct {
		Name      string          `cbor:"name"`
		Author    []byte          `cbor:"author"`
		Key       []byte          `cbor:"key"` // empty if Author contains it
		First     link            `cbor:"first"`
		Parent    link            `cbor:"parent"`
		Revision  uint64          `cbor:"revision"`
		SubTopics map[string]link `cbor:"#"`
		Metadata  metadataBlock   `cbor:"metadata"`
		Signature []byte          `cbor:"signature"` // over the block with this empty
	}
	metadataBlock struct {
		Created           string            `cbor:"created"`
		ProtocolVersion   string            `cbor:"protocolVersion"`
		AllowedPublishers listBlock         `cbor:"allowedPublishers"`
		RequestToPublish  listBlock         `cbor:"requestToPublish"`
		EventLinking      string            `cbor:"eventLinking"`
		Application       map[string]string `cbor:"application"`
	}
	listBlock struct {
		Enabled bool     `cbor:"enabled"`
		Peers   [][]byte `cbor:"peers"`
	}
)

func toListBlock(l PeerList) listBlock {
	b := listBlock{Enabled: l.Enabled}
	for _, id := range l.Peers {
		b.Peers = append(b.Peers, []byte(id))
	}
	return b
}

func (b listBlock) list() PeerList {
	l := PeerList{Enabled: b.Enabled}
	for _, id := range b.Peers {
		l.Peers = append(l.Peers, overlay.ID(id))
	}
	return l
}

// Descriptor signs the version after parent, which is nil for the first.
func (a *Author) Descriptor(spec TopicSpec, meta cid.Cid, parent *Descriptor) (*Descriptor, error) {
	if err := spec.Check(); err != nil {
		return nil, err
	}
	key, err := a.AttachedKey()
	if err != nil {
		return nil, err
	}
	b := descriptorBlock{
		Name: spec.Name, Author: []byte(a.env.Self()), Key: key, Revision: 1, SubTopics: map[string]link{},
		Metadata: metadataBlock{
			Created: a.env.Now().UTC().Format(createdLayout), ProtocolVersion: descriptorVersion,
			AllowedPublishers: toListBlock(spec.AllowedPublishers), RequestToPublish: toListBlock(spec.RequestToPublish),
			EventLinking: spec.Linking.String(), Application: spec.Metadata,
		},
	}
	for _, name := range slices.Sorted(maps.Keys(spec.SubTopics)) {
		b.SubTopics[name] = link{spec.SubTopics[name]}
	}
	if meta.Defined() {
		b.SubTopics[metaLink] = link{meta}
	}
	if parent != nil {
		b.First, b.Parent, b.Revision = link{parent.Topic}, link{parent.ID}, parent.Revision+1
	}
	unsigned, err := encoding.Marshal(b)
	if err != nil {
		return nil, err
	}
	if b.Signature, err = a.SignFor(purposeTopic, unsigned); err != nil {
		return nil, err
	}
	block, err := encoding.Marshal(b)
	if err != nil {
		return nil, err
	}
	return DecodeDescriptor(block)
}

// OpenDescriptor decodes a descriptor and checks its signature.
func (v *Verifier) OpenDescriptor(block []byte) (*Descriptor, error) {
	d, err := DecodeDescriptor(block)
	if err != nil {
		return nil, err
	}
	if err := v.Check(d.Author, d.signature.key, d.signature.value, purposeTopic, d.unsigned); err != nil {
		return nil, fmt.Errorf("topic descriptor %s: %w", d.ID, err)
	}
	return d, nil
}

// IsDescriptor tells a descriptor, which is a map, from an event, which is an array.
func IsDescriptor(block []byte) bool {
	const cborMap = 5
	return len(block) > 0 && block[0]>>5 == cborMap
}

// DecodeDescriptor parses a block, which it keeps. It checks no signature: that
// is for Verifier.OpenDescriptor.
func DecodeDescriptor(block []byte) (*Descriptor, error) {
	if len(block) > maxDescriptor {
		return nil, fmt.Errorf("a topic descriptor of %d bytes is over the limit of %d: list fewer peers, sub-topics or metadata", len(block), maxDescriptor)
	}
	d, err := decodeDescriptor(block)
	if err != nil {
		return nil, fmt.Errorf("decoding a topic descriptor: %w", err)
	}
	return d, nil
}

func decodeDescriptor(block []byte) (*Descriptor, error) {
	var b descriptorBlock
	if err := decoding.Unmarshal(block, &b); err != nil {
		return nil, err
	}
	if v := b.Metadata.ProtocolVersion; v != descriptorVersion {
		return nil, fmt.Errorf("%w: protocol version %.20q, where this build reads %q", ErrVersion, v, descriptorVersion)
	}
	// A second encoding would be a second ID for what was signed once.
	if again, err := encoding.Marshal(b); err != nil || !bytes.Equal(again, block) {
		return nil, errors.New("not in canonical form")
	}
	d := &Descriptor{
		ID: BlockID(block), Block: block,
		Topic: b.First.Cid, Revision: b.Revision, Parent: b.Parent.Cid, Meta: b.SubTopics[metaLink].Cid,
		Author: overlay.ID(b.Author), signature: signature{key: b.Key, value: b.Signature},
	}
	var err error
	if d.TopicSpec, err = b.spec(); err != nil {
		return nil, err
	}
	if d.Created, err = time.Parse(createdLayout, b.Metadata.Created); err != nil {
		return nil, err
	}
	if err := d.checkLineage(); err != nil {
		return nil, err
	}
	if d.Revision == 1 {
		d.Topic = d.ID
	}
	d.tree = d.Topic.KeyString() + string(d.Author)
	b.Signature = nil
	d.unsigned, err = encoding.Marshal(b)
	return d, err
}

func (b *descriptorBlock) spec() (TopicSpec, error) {
	s := TopicSpec{
		Name: b.Name, SubTopics: map[string]cid.Cid{}, Metadata: b.Metadata.Application,
		AllowedPublishers: b.Metadata.AllowedPublishers.list(), RequestToPublish: b.Metadata.RequestToPublish.list(),
	}
	for _, name := range slices.Sorted(maps.Keys(b.SubTopics)) {
		if id := b.SubTopics[name].Cid; name != metaLink || !IsBlockID(id) {
			s.SubTopics[name] = id
		}
	}
	switch b.Metadata.EventLinking {
	case LastSeen.String():
	case Custom.String():
		s.Linking = Custom
	default:
		return s, fmt.Errorf("unknown event linking %.20q", b.Metadata.EventLinking)
	}
	return s, s.Check()
}

func (d *Descriptor) checkLineage() error {
	first := d.Revision == 1 && !d.Topic.Defined() && !d.Parent.Defined()
	later := d.Revision > 1 && d.Revision <= math.MaxInt64 && IsBlockID(d.Topic) && IsBlockID(d.Parent)
	if !first && !later {
		return fmt.Errorf("revision %d does not fit its links to the first and the parent version", d.Revision)
	}
	return CheckPeer(d.Author)
}
