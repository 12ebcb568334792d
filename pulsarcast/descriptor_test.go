package pulsarcast

import (
	"bytes"
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime"
	"github.com/ipld/go-ipld-prime/codec/dagcbor"
	"github.com/ipld/go-ipld-prime/datamodel"
	"github.com/ipld/go-ipld-prime/fluent/qp"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/node/basicnode"
	"github.com/multiformats/go-multihash"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// samples are blocks that use every field.
type samples struct {
	author, other       *protocol.Peer
	meta, first, second *event.Descriptor
	event, sealed       *event.Event
}

func newSamples() samples {
	var s samples
	net := sim.New(sim.Config{Seed: 1})
	for _, p := range []**protocol.Peer{&s.author, &s.other} {
		net.Add(sim.NodeConfig{}).Start(func(env overlay.Env) overlay.Handler {
			*p = protocol.NewPeer(env, protocol.Config{})
			return *p
		})
	}
	s.meta = must(s.author.Descriptor(event.TopicSpec{Name: "surf"}, cid.Undef, nil))
	s.first = must(s.author.Descriptor(event.TopicSpec{Name: "surf", Linking: event.Custom}, s.meta.ID, nil))
	s.second = must(s.author.Descriptor(event.TopicSpec{
		Name: "surf in São Tomé", Linking: event.Custom,
		AllowedPublishers: event.PeerList{Enabled: true, Peers: []overlay.ID{s.author.Self()}},
		RequestToPublish:  event.PeerList{Enabled: true, Peers: []overlay.ID{s.other.Self()}},
		SubTopics:         map[string]cid.Cid{"zz": s.first.ID, "boards": s.first.ID},
		Metadata:          map[string]string{"language": "pt", "x": ""},
	}, s.meta.ID, s.first))
	s.event = must(s.author.SignEvent(event.Content{Attributes: predicate.MustParse("height=2"), Scope: s.second.ID, Parents: []cid.Cid{s.first.ID}}, 7, 1))
	asked := must(s.other.SignEvent(event.Content{Payload: []byte("swell"), Scope: s.second.ID, Parents: []cid.Cid{s.first.ID, s.event.ID}}, 8, 1))
	s.sealed = must(s.author.SealEvent(asked, 7, 2, []cid.Cid{s.event.ID}))
	return s
}

func ipldID(t *testing.T, node datamodel.Node) cid.Cid {
	t.Helper()
	prefix := cid.Prefix{Version: 1, Codec: cid.DagCBOR, MhType: multihash.SHA2_256, MhLength: -1}
	system := cidlink.DefaultLinkSystem()
	link, err := system.ComputeLink(cidlink.LinkPrototype{Prefix: prefix}, node)
	if err != nil {
		t.Fatal(err)
	}
	return link.(cidlink.Link).Cid
}

func TestIPLDPrimeReadsOurBlocksAndDerivesTheirCIDs(t *testing.T) {
	s := newSamples()
	for _, c := range []struct {
		id     cid.Cid
		block  []byte
		fields map[string]string // strings and links, by path
	}{
		{s.meta.ID, s.meta.Block, map[string]string{"name": "surf", "metadata/eventLinking": "LAST_SEEN"}},
		{s.first.ID, s.first.Block, map[string]string{"#/meta": s.meta.ID.String(), "metadata/created": "2026-01-01T00:00:00.000Z"}},
		{s.second.ID, s.second.Block, map[string]string{
			"parent": s.first.ID.String(), "#/boards": s.first.ID.String(), "metadata/protocolVersion": "1", "metadata/application/language": "pt",
		}},
		{s.event.ID, s.event.Block, map[string]string{"0/6": s.second.ID.String(), "0/8": "height=2"}},
		{s.sealed.ID, s.sealed.Block, map[string]string{"0/7/1": s.event.ID.String(), "2/0/4/0": s.event.ID.String()}},
	} {
		node, err := ipld.Decode(c.block, dagcbor.Decode)
		if err != nil {
			t.Fatal(err)
		}
		if got := ipldID(t, node); got != c.id {
			t.Errorf("go-ipld-prime derives %s for %s", got, c.id)
		}
		for path, want := range c.fields {
			field := node
			for _, segment := range datamodel.ParsePath(path).Segments() {
				field = must(field.LookupBySegment(segment))
			}
			got, err := field.AsString()
			if err != nil {
				got = must(field.AsLink()).String()
			}
			if got != want {
				t.Errorf("%s/%s is %q, want %q", c.id, path, got, want)
			}
		}
	}
}

func TestIPLDPrimeDerivesAnAttributesTopic(t *testing.T) {
	for _, name := range []string{"surf", "são tomé", strings.Repeat("x", 256)} {
		node := must(qp.BuildMap(basicnode.Prototype.Any, 2, func(m datamodel.MapAssembler) {
			qp.MapEntry(m, "version", qp.Int(1))
			qp.MapEntry(m, "name", qp.String(name))
		}))
		if key := must(event.AttributeKey(name)); string(key) != ipldID(t, node).KeyString() {
			t.Errorf("the key of %q is not the CID that go-ipld-prime derives", name)
		}
	}
}

func TestStoredBlocksOfVersion1StillOpen(t *testing.T) {
	v := event.NewVerifier("")
	d, err := v.OpenDescriptor(must(os.ReadFile("testdata/topic-v1.cbor")))
	if err != nil {
		t.Fatal(err)
	}
	e, err := v.Open(must(os.ReadFile("testdata/sealed-event-v1.cbor")))
	if err != nil {
		t.Fatal(err)
	}
	if err := admits(d, e); err != nil || e.Scope != d.ID || d.Revision != 2 || d.Name != "surf in São Tomé" || string(e.Payload) != "swell" {
		t.Fatalf("got %+v and %+v: %v", d, e, err)
	}
}

func TestNoChangedByteOfADescriptorPasses(t *testing.T) {
	s := newSamples()
	if d := must(s.other.Verifier.OpenDescriptor(s.second.Block)); !reflect.DeepEqual(d, s.second) {
		t.Fatalf("got %+v", d)
	}
	for i := range s.second.Block {
		block := slices.Clone(s.second.Block)
		block[i] ^= 1
		if _, err := s.other.Verifier.OpenDescriptor(block); err == nil {
			t.Errorf("a change to byte %d passed", i)
		}
	}
	if _, err := event.NewVerifier("another").OpenDescriptor(s.second.Block); !errors.Is(err, event.ErrSignature) {
		t.Errorf("in another network: %v", err)
	}
}

func TestABadSpecIsRefusedWithItsCause(t *testing.T) {
	s := newSamples()
	for want, spec := range map[string]event.TopicSpec{
		"1 to 256 bytes":       {},
		"of UTF-8":             {Name: "\xff"},
		"the meta topic's":     {Name: "a", SubTopics: map[string]cid.Cid{"meta": s.first.ID}},
		"does not link":        {Name: "a", SubTopics: map[string]cid.Cid{"b": cid.Undef}},
		"is not enabled":       {Name: "a", AllowedPublishers: event.PeerList{Peers: []overlay.ID{s.other.Self()}}},
		"not a peer's ID":      {Name: "a", RequestToPublish: event.PeerList{Enabled: true, Peers: []overlay.ID{"bob"}}},
		"neither LastSeen nor": {Name: "a", Linking: 2},
		"is not UTF-8":         {Name: "a", Metadata: map[string]string{"k": "\xff"}},
		"over the limit":       {Name: "a", Metadata: map[string]string{"k": strings.Repeat("v", 32<<10)}},
	} {
		if _, err := s.author.Descriptor(spec, s.meta.ID, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzDecodeBlock gives each input to both decoders. What the descriptor's takes
// must be DAG-CBOR to go-ipld-prime too, and nothing may pass the signature
// check but what was signed.
func FuzzDecodeBlock(f *testing.F) {
	s := newSamples()
	signed := [][]byte{s.meta.Block, s.first.Block, s.second.Block, s.event.Block, s.sealed.Block}
	for _, block := range signed {
		f.Add(block)
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		verified := false
		if d, err := event.DecodeDescriptor(block); err == nil {
			if node, err := ipld.Decode(block, dagcbor.Decode); err != nil || ipldID(t, node) != d.ID {
				t.Fatalf("go-ipld-prime disagrees on %x: %v", block, err)
			}
			if key, err := topicKey(d.TreeName()); err != nil || key != overlay.Key(d.Author) {
				t.Fatalf("the tree of %x has the key %q: %v", block, key, err)
			}
			_, err = s.other.Verifier.OpenDescriptor(block)
			verified = err == nil
		}
		if e, err := event.Decode(block); err == nil {
			if admits(s.second, e) == nil && (headOf(e).seq == 0 || len(s.second.ParentsOf(e)) > maxCustomParents) {
				t.Fatalf("admitted %+v", e)
			}
			_, err = s.other.Verifier.Open(block)
			verified = err == nil && e.Seal != nil // Without its seal, a request is signed too.
		}
		if verified && !slices.ContainsFunc(signed, func(b []byte) bool { return bytes.Equal(b, block) }) {
			t.Fatalf("%x was never signed", block)
		}
	})
}
