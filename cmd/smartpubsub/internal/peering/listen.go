package peering

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
)

// ParseOwnAddresses reads addresses of this node, which are TCP or QUIC.
func ParseOwnAddresses(flag string, values []string, private bool) ([]multiaddr.Multiaddr, error) {
	var addresses []multiaddr.Multiaddr
	for _, text := range values {
		address, err := parseMultiaddr(text)
		if err == nil {
			err = checkTransport(address, private)
		}
		if err != nil {
			return nil, cli.BadInputf("%s %.200q: %w; write it like %s or /ip4/0.0.0.0/udp/4001/quic-v1", flag, text, err, exampleAddress)
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

func checkTransport(address multiaddr.Multiaddr, private bool) error {
	switch {
	case len(address) == 2 && address[1].Code() == multiaddr.P_TCP:
	case len(address) != 3 || address[1].Code() != multiaddr.P_UDP || address[2].Code() != multiaddr.P_QUIC_V1:
		return errors.New("it is neither a TCP nor a QUIC address")
	case private:
		return errors.New("QUIC can't be used with --psk")
	}
	return nil
}

// Listen listens on every address or fails, where libp2p would settle for one.
// It maps each address to the one that was bound. For port 0 it prefers the port
// in last, from the node's previous run, because peers and people know that one.
func Listen(h host.Host, addresses []multiaddr.Multiaddr, last map[string]string, log *slog.Logger) (map[string]string, error) {
	bound := map[string]string{}
	for _, address := range addresses {
		if first := address[0].Code(); first != multiaddr.P_IP4 && first != multiaddr.P_IP6 {
			return nil, cli.BadInputf("--listen %s: it must start with /ip4 or /ip6; for a name, use --announce", address)
		}
		var got multiaddr.Multiaddr
		if old, err := multiaddr.NewMultiaddr(last[address.String()]); err == nil && len(old) > 1 && old[0].Equal(&address[0]) && address[1].Value() == "0" {
			if got, err = listenOn(h, old); err != nil {
				log.Warn("the port of last time is taken; choosing another", "address", old)
			}
		}
		if got == nil {
			var err error
			if got, err = listenOn(h, address); err != nil {
				return nil, fmt.Errorf("--listen %s: %w", address, err)
			}
		}
		bound[address.String()] = got.String()
	}
	return bound, nil
}

func listenOn(h host.Host, address multiaddr.Multiaddr) (multiaddr.Multiaddr, error) {
	before := h.Network().ListenAddresses()
	var err error
	if s, ok := h.Network().(*swarm.Swarm); ok {
		err = s.AddListenAddr(address) // which, unlike Listen, returns the cause as it is
	} else {
		err = h.Network().Listen(address)
	}
	if err != nil {
		return nil, err
	}
	for _, now := range h.Network().ListenAddresses() {
		if !multiaddr.Contains(before, now) {
			return now, nil
		}
	}
	return address, nil
}

// FullAddresses lists the host's addresses with its ID, the most useful first:
// any before loopback, and then TCP before QUIC before a relay.
func FullAddresses(h host.Host) []string {
	rank := func(a multiaddr.Multiaddr) (rank int) {
		if manet.IsIPLoopback(a) {
			rank += 4
		}
		for _, part := range a {
			switch part.Code() {
			case multiaddr.P_UDP:
				rank++
			case multiaddr.P_CIRCUIT:
				rank += 2
			}
		}
		return rank
	}
	var full []string
	for _, a := range slices.SortedStableFunc(slices.Values(h.Addrs()), func(a, b multiaddr.Multiaddr) int { return rank(a) - rank(b) }) {
		full = append(full, fmt.Sprintf("%s/p2p/%s", a, h.ID()))
	}
	return full
}
