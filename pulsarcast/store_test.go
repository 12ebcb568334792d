package pulsarcast

import (
	"bytes"
	"maps"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

func TestAStoredBlockOfANewerFormatIsRefusedAndKept(t *testing.T) {
	newer := bytes.Replace(newSamples().first.Block, []byte("protocolVersion\x611"), []byte("protocolVersion\x612"), 1)
	for _, stored := range []struct {
		key   string
		block []byte
		want  string
	}{
		{blocksPath + "a", newer, `protocol version "2"`},
		{latestPath + "a", newer, `protocol version "2"`},
	} {
		sim.New(sim.Config{Seed: 1}).Add(sim.NodeConfig{Durable: true}).Start(func(env overlay.Env) overlay.Handler {
			env.Put(stored.key, stored.block)
			peer := protocol.NewPeer(env, protocol.Config{})
			if _, err := New(peer, Settings{}); err == nil || !strings.Contains(err.Error(), stored.key) || !strings.Contains(err.Error(), stored.want) {
				t.Errorf("%s: got %v, want its key and %q", stored.key, err, stored.want)
			}
			if left := maps.Collect(env.Load("/topics")); !bytes.Equal(left[stored.key], stored.block) {
				t.Errorf("%s is no longer on the disk", stored.key)
			}
			return peer
		})
	}
}
