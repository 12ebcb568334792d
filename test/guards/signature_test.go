package guards

import (
	"bytes"
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// honest is the content of an event that alter can change.
var honest = event.Content{Attributes: predicate.MustParse("surf"), Payload: []byte("honest")}

// alter changes an event's payload, and leaves it well-formed.
func alter(block []byte) []byte { return bytes.Replace(block, []byte("honest"), []byte("forged"), 1) }

// Signatures are checked one by one when they are few, and together when many.
func TestOneAlteredEventIsFoundInABatchOfAnySize(t *testing.T) {
	n := newNetwork(t, 2)
	sender, receiver := n.nodes[0], n.nodes[1]
	for _, size := range []int{1, 2, 3, 4, 8, 100} {
		const none = -1
		for _, altered := range []int{none, 0, size / 2, size - 1} {
			m := &wire.Message{Hops: make([]uint32, size)}
			for range size {
				m.Events = append(m.Events, must(sender.peer.NewEvent(honest)).Block)
			}
			wantTaken, wantBad := uint64(size), uint64(0)
			if altered != none {
				m.Events[altered], wantTaken, wantBad = alter(m.Events[altered]), 0, 1
			}
			before := receiver.peer.Counters
			sender.Do(func() { sender.peer.Send(receiver.ID(), m) })
			n.RunFor(time.Second)
			after := receiver.peer.Counters
			if taken, bad := after.Received-before.Received, after.BadSignatures-before.BadSignatures; taken != wantTaken || bad != wantBad {
				t.Errorf("with event %d of %d altered, %d were taken and %d bad signatures counted, want %d and %d",
					altered, size, taken, bad, wantTaken, wantBad)
			}
		}
	}
}

// keyedEnv signs with a key of the test's choice, in the name of any peer.
type keyedEnv struct {
	overlay.Env
	name overlay.ID
	key  crypto.PrivKey
}

func (e keyedEnv) Self() overlay.ID                 { return e.name }
func (e keyedEnv) PublicKey() crypto.PubKey         { return e.key.GetPublic() }
func (e keyedEnv) Sign(data []byte) ([]byte, error) { return e.key.Sign(data) }

func newKey(t *testing.T, kind int) crypto.PrivKey {
	const rsaBits = 2048
	key, _, err := crypto.GenerateKeyPairWithReader(kind, rsaBits, rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return key
}

// Only an Ed25519 key is read from the peer's ID. Any other comes with the event.
func TestAnAttachedKeyMustBeThatOfTheNamedAuthor(t *testing.T) {
	env := newNetwork(t, 1).nodes[0].peer.Env
	verifier := event.NewVerifier("")
	for _, kind := range []int{crypto.ECDSA, crypto.Secp256k1, crypto.RSA} {
		own, other := newKey(t, kind), newKey(t, crypto.ECDSA)
		author := must(peer.IDFromPrivateKey(own))
		signedWith := func(key crypto.PrivKey) []byte {
			return must(protocol.NewPeer(keyedEnv{env, author, key}, protocol.Config{}).NewEvent(honest)).Block
		}
		if _, err := verifier.Open(signedWith(own)); err != nil {
			t.Errorf("%s: the author's own event was refused: %v", own.Type(), err)
		}
		if _, err := verifier.Open(signedWith(other)); err == nil {
			t.Errorf("%s: an event signed with another's key passed for the author's", own.Type())
		}
		if _, err := verifier.Open(alter(signedWith(own))); err == nil {
			t.Errorf("%s: an altered event passed", own.Type())
		}
	}
}

func TestAnEventOfOneNetworkIsRefusedInAnother(t *testing.T) {
	env := newNetwork(t, 1).nodes[0].peer.Env
	block := must(protocol.NewPeer(env, protocol.Config{Network: "staging"}).NewEvent(honest)).Block
	for _, network := range []string{"staging", "production", ""} {
		if _, err := event.NewVerifier(network).Open(block); (err == nil) != (network == "staging") {
			t.Errorf("in the network %q, opening an event of staging gave %v", network, err)
		}
	}
}

// No signature covers the bytes around it, so a relay could write them another way.
func TestAnEventCannotBeGivenASecondID(t *testing.T) {
	block := must(newNetwork(t, 1).nodes[0].peer.NewEvent(honest)).Block
	// The block ends with the signature, as 0x58, its length and its bytes, and a null.
	const signatureBytes = 64
	at := len(block) - signatureBytes - 3
	if !bytes.HasPrefix(block[at:], []byte{0x58, signatureBytes}) {
		t.Fatalf("the block ends with %x, which this test can't rewrite", block[at:])
	}
	longer := slices.Concat(block[:at], []byte{0x59, 0}, block[at+1:])
	if e, err := event.NewVerifier("").Open(longer); err == nil {
		t.Errorf("%s also passes as %s", event.BlockID(block), e.ID)
	}
}
