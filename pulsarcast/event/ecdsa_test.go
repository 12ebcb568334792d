package event

import (
	"crypto/rand"
	"encoding/asn1"
	"errors"
	"math/big"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/overlay"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// keyEnv is as much of an Env as signing needs.
type keyEnv struct {
	overlay.Env
	key crypto.PrivKey
}

func (e keyEnv) Self() overlay.ID                 { return must(peer.IDFromPrivateKey(e.key)) }
func (e keyEnv) PublicKey() crypto.PubKey         { return e.key.GetPublic() }
func (e keyEnv) Sign(data []byte) ([]byte, error) { return e.key.Sign(data) }

func newKeyEnv(t *testing.T, kind int) keyEnv {
	key, _, err := crypto.GenerateKeyPairWithReader(kind, 0, rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return keyEnv{key: key}
}

func withOtherS(key crypto.PubKey, value []byte) []byte {
	var pair crypto.ECDSASig
	must(asn1.Unmarshal(value, &pair))
	pair.S = new(big.Int).Sub(curveOrder(key), pair.S)
	return must(asn1.Marshal(pair))
}

func TestTheSecondFormOfASignatureIsRefused(t *testing.T) {
	for _, kind := range []int{crypto.ECDSA, crypto.Secp256k1} {
		env := newKeyEnv(t, kind)
		author, public := NewAuthor("", env), env.PublicKey()
		check := func(value []byte) error {
			return NewVerifier("").Check(env.Self(), must(author.AttachedKey()), value, "test")
		}
		// Half of what a key signs has the higher S at first.
		for range 16 {
			value := must(author.SignFor("test"))
			if err := check(value); err != nil {
				t.Fatalf("%s: the author's own signature gave %v", public.Type(), err)
			}
			for name, second := range map[string][]byte{"the other S": withOtherS(public, value), "a byte more": append(slices.Clone(value), 0)} {
				if err := check(second); !errors.Is(err, ErrSignature) {
					t.Fatalf("%s: with %s, got %v", public.Type(), name, err)
				}
			}
		}
	}
}

func TestAnECDSAAuthorOfTheFirstReleaseMaySignWithEitherS(t *testing.T) {
	env := newKeyEnv(t, crypto.ECDSA)
	bare, value := must(crypto.MarshalPublicKey(env.PublicKey())), must(env.Sign(digest("", "test")))
	for _, value := range [][]byte{value, withOtherS(env.PublicKey(), value)} {
		if err := NewVerifier("").Check(env.Self(), bare, value, "test"); err != nil {
			t.Error(err)
		}
		if NewVerifier("").Check(env.Self(), bare, append(value, 0), "test") == nil {
			t.Error("a signature with a byte more was taken")
		}
	}
}
