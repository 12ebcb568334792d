package event

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// linkTag marks a CID in DAG-CBOR.
const linkTag = 42

// The modes of DAG-CBOR: map keys by length and then bytes, definite lengths.
// Building them fails only on contradictory options.
var (
	encoding, _ = cbor.EncOptions{
		Sort:          cbor.SortLengthFirst,
		IndefLength:   cbor.IndefLengthForbidden,
		NilContainers: cbor.NilContainerAsEmpty,
	}.EncMode()
	decoding, _ = cbor.DecOptions{
		DupMapKey:       cbor.DupMapKeyEnforcedAPF,
		IndefLength:     cbor.IndefLengthForbidden,
		MaxNestedLevels: 8,
	}.DecMode()
)

// BlockID returns the CID of a DAG-CBOR block.
func BlockID(block []byte) cid.Cid {
	sum := sha256.Sum256(block)
	return idOf(sum[:])
}

func idOf(sum []byte) cid.Cid {
	hash := [2 + sha256.Size]byte{multihash.SHA2_256, sha256.Size}
	copy(hash[2:], sum)
	return cid.NewCidV1(cid.DagCBOR, hash[:])
}

// link is a CID in a block, or null.
type link struct{ cid.Cid }

func (l link) MarshalCBOR() ([]byte, error) {
	if !l.Defined() {
		return encoding.Marshal(nil)
	}
	return encoding.Marshal(cbor.Tag{Number: linkTag, Content: append([]byte{0}, l.Bytes()...)})
}

func (l *link) UnmarshalCBOR(data []byte) error {
	const null = 0xf6
	if len(data) == 1 && data[0] == null {
		return nil
	}
	var (
		tag     cbor.RawTag
		content []byte
	)
	if err := decoding.Unmarshal(data, &tag); err != nil {
		return err
	}
	if err := decoding.Unmarshal(tag.Content, &content); err != nil {
		return err
	}
	if tag.Number != linkTag || len(content) == 0 || content[0] != 0 {
		return errors.New("not a link")
	}
	var err error
	l.Cid, err = cid.Cast(content[1:])
	return err
}

func toLinks(ids []cid.Cid) []link {
	links := make([]link, len(ids))
	for i, id := range ids {
		links[i] = link{id}
	}
	return links
}

func fromLinks(links []link) ([]cid.Cid, error) {
	if len(links) > MaxParents {
		return nil, fmt.Errorf("%d parents, over the limit of %d", len(links), MaxParents)
	}
	var ids []cid.Cid
	for _, l := range links {
		if !l.Defined() {
			return nil, errors.New("a null parent")
		}
		ids = append(ids, l.Cid)
	}
	return ids, nil
}

// view is a part of the block being decoded, not a copy of it.
type view []byte

func (v view) MarshalCBOR() ([]byte, error) { return v, nil }

func (v *view) UnmarshalCBOR(data []byte) error {
	*v = data
	return nil
}

// payloadView is a byte string that, decoded, shares the block's memory.
type payloadView []byte

func (v *payloadView) UnmarshalCBOR(data []byte) error {
	if data[0]&cborType != cborBytes {
		return errors.New("the payload is not a byte string")
	}
	header := 1
	if size := data[0] &^ cborType; size >= cborInline {
		header += 1 << (size - cborInline)
	}
	*v = data[header:len(data):len(data)]
	return nil
}

// attributeTopic describes an attribute's topic. It has no author and no time,
// so every peer derives the same block from the name.
type attributeTopic struct {
	Name    string `cbor:"name"`
	Version uint64 `cbor:"version"`
}

// AttributeKey returns the key of an attribute's tree: its topic's CID.
func AttributeKey(name string) (overlay.Key, error) {
	const maxName = 1024 // the longest name, after case folding has lengthened it
	if name == "" || len(name) > maxName {
		return "", fmt.Errorf("an attribute name of %d bytes", len(name))
	}
	block, err := encoding.Marshal(attributeTopic{Name: name, Version: eventVersion})
	return overlay.Key(BlockID(block).KeyString()), err
}

var blockPrefix = BlockID(nil).Prefix()

// IsBlockID reports whether BlockID could have returned id.
func IsBlockID(id cid.Cid) bool { return id.Defined() && id.Prefix() == blockPrefix }
