package p2p

import (
	"fmt"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
)

// signer signs with the host's key.
type signer struct {
	key    crypto.PrivKey
	public crypto.PubKey
	fast   ed25519.PrivateKey // the key for a faster implementation, or nil if it is not Ed25519
}

func newSigner(h host.Host) (signer, error) {
	key := h.Peerstore().PrivKey(h.ID())
	if key == nil {
		return signer{}, fmt.Errorf("host %s has no private key in its peerstore, and events must be signed with it", h.ID())
	}
	s := signer{key: key, public: key.GetPublic()}
	// A key that is kept in hardware has no raw form, and signs for itself.
	if raw, err := key.Raw(); err == nil && key.Type() == crypto.Ed25519 && len(raw) == ed25519.PrivateKeySize {
		s.fast = raw
	}
	return s, nil
}

func (s signer) sign(data []byte) ([]byte, error) {
	if s.fast != nil {
		return ed25519.Sign(s.fast, data), nil
	}
	return s.key.Sign(data)
}
