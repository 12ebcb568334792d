package guards

import (
	"bytes"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
	"github.com/smartpubsub/smartpubsub/tracker"
)

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func TestAnEventOfANewerVersionIsRefused(t *testing.T) {
	block := bytes.Clone(must(newNetwork(t, 1).nodes[0].peer.NewEvent(honest)).Block)
	block[2] = 23 // The version follows the heads of two arrays.
	_, err := event.Decode(block)
	expectError(t, err, "version 23")
}

func TestADescriptorOfANewerVersionIsRefused(t *testing.T) {
	d, _ := openTopic(t)
	const field = "protocolVersion\x61" // The last byte starts a text of one character.
	_, err := event.DecodeDescriptor(bytes.Replace(d.Block, []byte(field+"1"), []byte(field+"9"), 1))
	expectError(t, err, `version "9"`)
}

func TestAStoredLogOfANewerFormatIsRefused(t *testing.T) {
	for key, record := range map[string][]byte{
		"/logs/2/state/all": backup.AddChecksum(must(proto.Marshal(&wire.StoreState{Format: 99}))),
		"/log/0/about":      must(proto.Marshal(&wire.StoredLog{Format: 99})),
		"/log/5e/about":     must(proto.Marshal(&wire.StoredLog{Format: 99, Attribute: "surf"})),
	} {
		t.Run(key, func(t *testing.T) {
			holder := newNetwork(t, 1).nodes[0]
			must(holder.publish("surf", "stored"))
			holder.Do(func() {
				holder.peer.Put(key, record)
			})
			holder.Stop()
			holder.Start(func(env overlay.Env) overlay.Handler {
				peer := protocol.NewPeer(env, protocol.Config{})
				_, err := scoutsubs.New(peer, scoutsubs.Config{})
				expectError(t, err, "format 99")
				return peer
			})
		})
	}
}

// A damaged cursor that was read would resume at another place, and skip events.
func TestACursorWithAChangedCharacterIsRefusedOrMeansTheSame(t *testing.T) {
	text := tracker.Place{Attribute: "surf", At: tracker.Vector{{Segment: 5, Index: 70}}}.Cursor().String()
	for i := range text {
		for _, char := range "AQgw09" {
			damaged := text[:i] + string(char) + text[i+1:]
			var c tracker.Cursor
			if c.UnmarshalText([]byte(damaged)) == nil && c.String() != text {
				t.Fatalf("%s, damaged to %s, is read as %+v", text, damaged, tracker.PlaceOf(c))
			}
		}
	}
}
