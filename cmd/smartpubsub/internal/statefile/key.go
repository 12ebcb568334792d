package statefile

import "github.com/libp2p/go-libp2p/core/crypto"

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
