package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"hash/crc32"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/statefile"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
)

const (
	maxRemembered      = 32
	maxRememberedAddrs = 8
	// A starting node waits firstDialTimeout for the peers that it remembers. Those
	// that don't answer are dialled again after a second, and the pause then doubles
	// up to maxRedialPause.
	firstDialTimeout = time.Second
	dialTimeout      = 5 * time.Second
	maxRedialPause   = time.Minute
	updateEvery      = 250 * time.Millisecond
)

// addressBook is what a node remembers of its place in a network. It is only a
// hint, so a failure to read or write it stops nothing.
type addressBook struct {
	Network string `json:"network"`
	// Listening maps each --listen address to the one that it was given.
	Listening map[string]string `json:"listening"`
	// Peers are nodes, never clients; the most recently connected come first.
	Peers []peer.AddrInfo `json:"peers"`
	// Checksum covers the other fields, since a flipped bit often leaves an address
	// valid. It is 0 in a file of the first release.
	Checksum uint32 `json:"checksum"`

	path  string
	log   *slog.Logger
	saved []byte
}

func loadAddressBook(path, network string, log *slog.Logger) *addressBook {
	b := &addressBook{}
	text, err := os.ReadFile(path)
	if err == nil {
		if err := b.decode(text); err != nil {
			log.Warn("the remembered peers are damaged; going on without them, so the node needs --bootstrap or a peer that calls it", "file", path, "error", err)
			b = &addressBook{}
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		log.Warn("can't read the remembered peers; going on without them", "file", path, "error", err)
	}
	if b.Network != network {
		b.Peers = nil
	}
	b.Peers = b.Peers[:min(len(b.Peers), maxRemembered)]
	b.Network, b.path, b.log, b.saved = network, path, log, text
	return b
}

func (b *addressBook) decode(text []byte) error {
	if err := json.Unmarshal(text, b); err != nil {
		return err
	}
	if b.Checksum != 0 && b.Checksum != b.sum() {
		return errors.New("the checksum is wrong")
	}
	return nil
}

func (b *addressBook) sum() uint32 {
	fields, _ := json.Marshal(addressBook{Network: b.Network, Listening: b.Listening, Peers: b.Peers}) // If it fails, so does save.
	return crc32.ChecksumIEEE(fields)
}

func (b *addressBook) save() {
	b.Checksum = b.sum()
	text, err := json.MarshalIndent(b, "", "  ")
	if err == nil && !bytes.Equal(text, b.saved) {
		b.saved = text
		err = statefile.Replace(b.path, text)
	}
	if err != nil {
		b.log.Warn("can't save the remembered peers", "error", err)
	}
}

// maintain records the host's peers, and redials the absent ones, until ctx ends.
// Connecting is enough: the Node adopts any connected peer of its network.
func (b *addressBook) maintain(ctx context.Context, h host.Host) {
	var dials sync.WaitGroup
	defer dials.Wait()
	ticker := time.NewTicker(updateEvery)
	defer ticker.Stop()
	pause, dialAt := time.Second, time.Now()
	for {
		b.update(h)
		if now := time.Now(); now.After(dialAt) {
			absent := slices.DeleteFunc(slices.Clone(b.Peers), func(p peer.AddrInfo) bool { return isConnected(h, p.ID) })
			dials.Go(func() { dialPeers(ctx, h, absent, dialTimeout) })
			dialAt, pause = now.Add(pause), min(2*pause, maxRedialPause)
			if len(absent) == len(b.Peers) {
				pause = min(pause, dialTimeout) // it has no peer at all, so it keeps trying often
			}
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			b.update(h)
			return
		}
	}
}

// update updates and saves the book, with the connected nodes first.
// Those already in the book keep their
// places, so that the file changes only when the network does.
func (b *addressBook) update(h host.Host) {
	var present, absent []peer.AddrInfo
	for _, p := range b.Peers {
		if now, ok := b.describe(h, p.ID); ok {
			present = append(present, now)
		} else {
			absent = append(absent, p)
		}
	}
	for _, id := range h.Network().Peers() {
		if len(present) == maxRemembered {
			break
		}
		if !slices.ContainsFunc(b.Peers, func(p peer.AddrInfo) bool { return p.ID == id }) {
			if p, ok := b.describe(h, id); ok {
				present = append(present, p)
			}
		}
	}
	b.Peers = append(present, absent...)
	b.Peers = b.Peers[:min(len(b.Peers), maxRemembered)]
	b.save()
}

// describe returns the addresses of a peer, if it is a connected node.
func (b *addressBook) describe(h host.Host, id peer.ID) (peer.AddrInfo, bool) {
	if !isConnected(h, id) || !servesDHT(h, id) {
		return peer.AddrInfo{}, false
	}
	addrs := multiaddr.Unique(p2p.PeerAddrs(h, id, maxRememberedAddrs)) // which sorts them
	return peer.AddrInfo{ID: id, Addrs: addrs}, len(addrs) > 0
}

// servesDHT reports whether a peer serves the DHT that this host serves, which
// a client and a node of another network don't.
func servesDHT(h host.Host, id peer.ID) bool {
	ours := slices.DeleteFunc(h.Mux().Protocols(), func(p protocol.ID) bool { return !strings.Contains(string(p), "/kad/") })
	shared, _ := h.Peerstore().FirstSupportedProtocol(id, ours...)
	return shared != ""
}

func isConnected(h host.Host, id peer.ID) bool {
	state := h.Network().Connectedness(id)
	return state == network.Connected || state == network.Limited
}

// dialPeers dials all the peers at once, and returns those that answered.
func dialPeers(ctx context.Context, h host.Host, peers []peer.AddrInfo, timeout time.Duration) []peer.AddrInfo {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var dials sync.WaitGroup
	for _, p := range peers {
		dials.Go(func() { _ = redial(ctx, h, p) })
	}
	dials.Wait()
	return slices.DeleteFunc(slices.Clone(peers), func(p peer.AddrInfo) bool { return !isConnected(h, p.ID) })
}

// redial connects to a peer, however recently that failed.
func redial(ctx context.Context, h host.Host, p peer.AddrInfo) error {
	if s, ok := h.Network().(interface{ Backoff() *swarm.DialBackoff }); ok {
		s.Backoff().Clear(p.ID)
	}
	return h.Connect(network.WithAllowLimitedConn(ctx, "smartpubsub"), p)
}
