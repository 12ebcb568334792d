package main

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"os"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/pnet"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/smartpubsub/smartpubsub/internal/textfile"
)

// newHost starts a host that dials TCP, QUIC and relays, with libp2p's default
// resource and connection managers. It listens only where the options say.
func newHost(psk pnet.PSK, more ...libp2p.Option) (host.Host, error) {
	options := []libp2p.Option{
		libp2p.NoListenAddrs,
		libp2p.EnableRelay(),
		// With the default, a second node would share a port in silence.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.DisableMetrics(),
	}
	if psk != nil {
		options = append(options, libp2p.PrivateNetwork(psk)) // which QUIC can't carry
	} else {
		options = append(options, libp2p.Transport(quic.NewTransport))
	}
	h, err := libp2p.New(append(options, more...)...)
	if err != nil {
		return nil, fmt.Errorf("starting libp2p: %w", err)
	}
	return h, nil
}

const pskBytes = 32

// readPSK reads a key in libp2p's swarm.key format, or as bare hexadecimal. No
// path is no key. An error never quotes the file.
func readPSK(path string) (pnet.PSK, error) {
	if path == "" {
		return nil, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, badInputf("--psk: %w", err)
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, 4096))
	if err != nil {
		return nil, badInputf("--psk: %w", err)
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
	return nil, badInputf("--psk %s: neither 64 hexadecimal digits nor a libp2p swarm.key; make one with: openssl rand -hex 32", path)
}
