package event

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519/extra/cache"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// ErrSignature means that something was not signed by the peer that it names.
var ErrSignature = errors.New("bad signature")

const (
	// expandedKeys is how many authors' keys a node keeps ready, at about 1.5 KiB
	// each. An expanded key nearly halves the time of a check.
	expandedKeys = 256
	// Fewer signatures than minBatch are quicker one by one.
	minBatch = 3
	// checkedBatches is how many batches' signatures a node recalls. Their events may come
	// in several messages, as when they have several attributes.
	checkedBatches = 512
)

// Verifier checks the signatures of one network. It is safe for concurrent use.
type Verifier struct {
	network string
	keys    *cache.Verifier
	batches *lru.Cache[signedBatch, struct{}]
}

// NewVerifier returns a verifier with caches of its own.
func NewVerifier(network string) *Verifier {
	batches, _ := lru.New[signedBatch, struct{}](checkedBatches) // It fails only for a size below 1.
	return &Verifier{network, cache.NewVerifier(cache.NewLRUCache(expandedKeys)), batches}
}

// signedDigest is a signature to check.
type signedDigest struct {
	signer overlay.ID
	signature
	digest []byte
}

// Check checks a signature made by Author.SignFor. key is from Author.AttachedKey.
func (v *Verifier) Check(signer overlay.ID, key, value []byte, purpose string, parts ...[]byte) error {
	return v.check(signedDigest{signer, signature{key, value}, digest(v.network, purpose, parts...)})
}

// Open decodes an event and checks its signatures.
func (v *Verifier) Open(block []byte) (*Event, error) {
	e, err := Decode(block)
	if err != nil {
		return nil, err
	}
	if err := v.Verify([]*Event{e}); err != nil {
		return nil, fmt.Errorf("event %s: %w", e.ID, err)
	}
	return e, nil
}

// Verify checks that all of the events are signed. Together they cost less.
func (v *Verifier) Verify(events []*Event) error {
	var (
		signed []signedDigest
		fresh  []signedBatch
		paths  climber
	)
	for _, e := range events {
		if e.Batched() {
			if b, differs := paths.climb(e); differs && !v.batches.Contains(b) && !slices.Contains(fresh[max(0, len(fresh)-checkedBatches):], b) {
				signed, fresh = append(signed, b.signed(v.network)), append(fresh, b)
			}
			continue
		}
		signed = append(signed, signedDigest{e.Author, e.signature, digest(v.network, purposeEvent, e.body)})
		if s := e.Seal; s != nil {
			signed = append(signed, signedDigest{s.Publisher, s.signature, digest(v.network, purposeSeal, e.body, e.signature.value, s.body)})
		}
	}
	if err := v.checkAll(signed); err != nil {
		return err
	}
	for _, b := range fresh {
		v.batches.Add(b, struct{}{})
	}
	return nil
}

func (v *Verifier) checkAll(signed []signedDigest) error {
	var batch *ed25519.BatchVerifier
	for _, c := range signed {
		if key, inline := ed25519Key(c.signer); inline && len(signed) >= minBatch {
			if batch == nil {
				batch = ed25519.NewBatchVerifierWithCapacity(len(signed))
			}
			v.keys.Add(batch, key, c.digest, c.value)
		} else if err := v.check(c); err != nil {
			return err
		}
	}
	if batch != nil && !batch.VerifyBatchOnly(nil) {
		return ErrSignature
	}
	return nil
}

func (v *Verifier) check(c signedDigest) error {
	if key, inline := ed25519Key(c.signer); inline {
		if !v.keys.Verify(key, c.digest, c.value) {
			return ErrSignature
		}
		return nil
	}
	key, err := crypto.UnmarshalPublicKey(c.key)
	if err != nil || !c.signer.MatchesPublicKey(key) {
		return fmt.Errorf("%w: the key is not the signer's", ErrSignature)
	}
	if ok, err := key.Verify(c.digest, c.value); err != nil || !ok {
		return ErrSignature
	}
	return checkOneForm(key, c.signature)
}

// ed25519Key returns the key inside the ID of a peer with an Ed25519 key.
func ed25519Key(id overlay.ID) (ed25519.PublicKey, bool) {
	const prefix = "\x00\x24\x08\x01\x12\x20" // identity hash of a protobuf key
	key, ok := strings.CutPrefix(string(id), prefix)
	return ed25519.PublicKey(key), ok && len(key) == ed25519.PublicKeySize
}
