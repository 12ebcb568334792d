package node

import (
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

func TestNoFlippedBitChangesARememberedAddress(t *testing.T) {
	path := filepath.Join(t.TempDir(), peersFile)
	other, err := peer.AddrInfoFromString("/ip4/127.0.0.1/tcp/4001/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA")
	if err != nil {
		t.Fatal(err)
	}
	book := loadAddressBook(path, "default", slog.New(slog.DiscardHandler))
	book.Listening, book.Peers = map[string]string{"/ip4/127.0.0.1/tcp/0": "/ip4/127.0.0.1/tcp/4002"}, []peer.AddrInfo{*other}
	book.save()
	whole, _ := os.ReadFile(path)
	if err := new(addressBook).decode(whole); err != nil {
		t.Fatal(err)
	}
	for bit := range 8 * len(whole) {
		damaged, got := slices.Clone(whole), new(addressBook)
		damaged[bit/8] ^= 1 << (bit % 8)
		if got.decode(damaged) == nil && got.sum() != book.sum() {
			t.Errorf("bit %d went unnoticed in %s", bit, damaged)
		}
	}
}
