package statefile

import (
	"errors"

	"github.com/libp2p/go-libp2p/core/crypto"
)

// CreateKey generates a private key, and writes it to a file that only its owner can read.
func CreateKey(path string) (crypto.PrivKey, error) {
	key, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return nil, err
	}
	encoded, err := crypto.MarshalPrivateKey(key)
	if err != nil {
		return nil, err
	}
	return key, Replace(path, encoded)
}

// ParseKey decodes the content of a key file. The encoding has no checksum, and a key
// with a flipped bit makes signatures that no peer accepts, so it tries one.
func ParseKey(encoded []byte) (crypto.PrivKey, error) {
	key, err := crypto.UnmarshalPrivateKey(encoded)
	if err != nil {
		return nil, errors.New("it is not a libp2p private key")
	}
	message := []byte("smartpubsub key check")
	if signature, err := key.Sign(message); err == nil {
		if valid, _ := key.GetPublic().Verify(message, signature); valid {
			return key, nil
		}
	}
	return nil, errors.New("its private and public halves don't match, so it is damaged")
}
