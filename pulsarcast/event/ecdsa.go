package event

import (
	"bytes"
	"crypto/ecdsa"
	"encoding/asn1"
	"fmt"
	"math/big"

	"github.com/decred/dcrd/dcrec/secp256k1/v4"
	"github.com/libp2p/go-libp2p/core/crypto"
)

// Anyone can turn an ECDSA signature (R, S) into another, (R, order-S), or write it
// another way, and so give an event a second ID. So only the lower S counts, in DER.
//
// With a secp256k1 key that is all that any release has made. With libp2p's other
// ECDSA keys the first release signs with either S. So an author that keeps to the
// lower says so, with a field after its key that is signed, and that release skips.
var lowSMark = []byte{15 << 3, 1}

// curveOrder returns nil for a key whose signatures have only one form.
func curveOrder(key crypto.PubKey) *big.Int {
	switch key.Type() {
	case crypto.Secp256k1:
		return secp256k1.Params().N
	case crypto.ECDSA:
		std, _ := crypto.PubKeyToStdKey(key)
		if public, ok := std.(*ecdsa.PublicKey); ok {
			return public.Params().N
		}
	}
	return nil
}

func marshalKey(key crypto.PubKey) ([]byte, error) {
	data, err := crypto.MarshalPublicKey(key)
	if key.Type() == crypto.ECDSA {
		data = append(data, lowSMark...)
	}
	return data, err
}

// withLowS returns the form of a signature that counts.
func withLowS(key crypto.PubKey, value []byte) ([]byte, error) {
	return rewrite(value, curveOrder(key), true)
}

func rewrite(value []byte, order *big.Int, lower bool) ([]byte, error) {
	if order == nil {
		return value, nil
	}
	var pair crypto.ECDSASig
	if _, err := asn1.Unmarshal(value, &pair); err != nil {
		return nil, err
	}
	if other := new(big.Int).Sub(order, pair.S); lower && other.Cmp(pair.S) < 0 {
		pair.S = other
	}
	return asn1.Marshal(pair)
}

func checkOneForm(key crypto.PubKey, s signature) error {
	bare, _ := crypto.MarshalPublicKey(key) // It has just been read.
	want, err := rewrite(s.value, curveOrder(key), key.Type() != crypto.ECDSA || !bytes.Equal(s.key, bare))
	if err != nil || !bytes.Equal(s.value, want) {
		return fmt.Errorf("%w: it is not in the form that its signer made", ErrSignature)
	}
	return nil
}
