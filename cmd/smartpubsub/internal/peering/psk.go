package peering

import (
	"bytes"
	"encoding/hex"
	"io"
	"os"

	"github.com/libp2p/go-libp2p/core/pnet"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
)

const pskBytes = 32

// readPSK reads a key in libp2p's swarm.key format, or as bare hexadecimal. No
// path is no key. An error never quotes the file.
func readPSK(path string) (pnet.PSK, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, cli.BadInputf("--psk: %w", err)
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil {
		return nil, cli.BadInputf("--psk: %w", err)
	}
	var text []byte
	for lines := textfile.NewReader(bytes.NewReader(raw)); ; {
		line, err := lines.Next()
		if err != nil {
			break
		}
		text = append(append(text, line.Text...), '\n')
	}
	if key, err := hex.DecodeString(string(bytes.TrimSpace(text))); err == nil && len(key) == pskBytes {
		return key, nil
	}
	for _, form := range [][]byte{raw, text} {
		if key, err := pnet.DecodeV1PSK(bytes.NewReader(form)); err == nil {
			return key, nil
		}
	}
	return nil, cli.BadInputf("--psk %s: neither 64 hexadecimal digits nor a libp2p swarm.key; make one with: openssl rand -hex 32", path)
}
