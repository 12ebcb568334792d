package peering

import (
	"errors"
	"net"
	"slices"
	"strings"
	"unicode"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

const exampleAddress = "/ip4/127.0.0.1/tcp/4001"

// ParsePeers reads full addresses, and joins those of one peer. A value may
// list several, as the output of the node command does.
func ParsePeers(flag string, values []string) ([]peer.AddrInfo, error) {
	var peers []peer.AddrInfo
	for _, value := range values {
		texts := strings.FieldsFunc(value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
		if len(texts) == 0 {
			return nil, cli.BadInputf("%s is empty; give an address that a node printed", flag)
		}
		for _, text := range texts {
			p, err := parsePeer(text)
			if err != nil {
				return nil, cli.BadInputf("%s %.200q: %w; give an address that a node printed, such as %s/p2p/12D3KooW…", flag, text, err, exampleAddress)
			}
			peers = AddPeer(peers, p)
		}
	}
	return peers, nil
}

// AddPeer appends a peer, or merges its addresses if the list has it already.
func AddPeer(peers []peer.AddrInfo, p peer.AddrInfo) []peer.AddrInfo {
	i := slices.IndexFunc(peers, func(q peer.AddrInfo) bool { return q.ID == p.ID })
	if i < 0 {
		return append(peers, p)
	}
	peers[i].Addrs = multiaddr.Unique(slices.Concat(peers[i].Addrs, p.Addrs))
	return peers
}

func parsePeer(text string) (peer.AddrInfo, error) {
	full, err := parseMultiaddr(text)
	if err != nil {
		return peer.AddrInfo{}, err
	}
	transport, id := peer.SplitAddr(full)
	switch {
	case id == "":
		return peer.AddrInfo{}, errors.New("it does not end in /p2p/ and the peer's ID")
	case len(transport) == 0:
		return peer.AddrInfo{}, errors.New("it has a peer's ID, but no place to reach it")
	}
	return peer.AddrInfo{ID: id, Addrs: []multiaddr.Multiaddr{transport}}, nil
}

func parseMultiaddr(text string) (multiaddr.Multiaddr, error) {
	address, err := multiaddr.NewMultiaddr(text)
	if err == nil {
		return address, nil
	}
	if _, _, plain := net.SplitHostPort(text); plain == nil && !strings.HasPrefix(text, "/") {
		return nil, errors.New("HOST:PORT is not a multiaddress")
	}
	if _, cause, found := strings.Cut(err.Error(), `": `); found { // the rest repeats the text
		return nil, errors.New(cause)
	}
	return nil, err
}
