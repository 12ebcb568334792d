package scoutsubs_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// storeOfEachKind returns a lone node whose disk has each kind of value, and their keys.
func storeOfEachKind(t *testing.T) (n *node, keys []string) {
	w := newDiskWorld(t, scoutsubs.Config{}, 1)
	n = w.nodes[0]
	n.publishAll(32, "surf", nil)
	n.publishOnce("key", "surf", "")
	for key := range n.peer.Load(backup.StorePath) {
		keys = append(keys, key)
	}
	return n, keys
}

// FuzzStoredValue splices bytes into any value of the store, and mends its checksum. Such a value
// can say anything of its own log, but the node must start, and make up no event.
func FuzzStoredValue(f *testing.F) {
	for which := range uint8(8) {
		f.Add(which, uint16(0), uint8(0), []byte{})
		f.Add(which, uint16(3), uint8(1), []byte{0xff})
	}
	f.Fuzz(func(t *testing.T, which uint8, at uint16, cut uint8, data []byte) {
		n, keys := storeOfEachKind(t)
		w, key := n.w, keys[int(which)%len(keys)]
		n.Stop()
		var refused error
		n.Start(func(env overlay.Env) overlay.Handler {
			for stored, value := range env.Load(backup.StorePath) {
				if value, _ = backup.CutChecksum(value); stored == key {
					env.Put(key, backup.AddChecksum(splice(value, at, cut, data)))
				}
			}
			peer := protocol.NewPeer(env, protocol.Config{})
			_, refused = scoutsubs.New(peer, w.config)
			return peer
		})
		if n.Stop(); refused != nil {
			if !strings.Contains(refused.Error(), "use a newer build") {
				t.Fatal(refused)
			}
			return
		}
		n.start()
		s := n.subscribeFrom("surf", protocol.Start{Oldest: true})
		n.sendOnce("key", "surf", "")
		n.publishAll(1, "ski", nil)
		w.RunFor(35 * time.Second) // The scrub reads it too.
		for _, d := range s.got() {
			if _, err := n.peer.Verifier.Open(d.Block); err != nil {
				t.Errorf("with %s changed: %v", key, err)
			}
		}
	})
}

// fuzzedKinds tells the messages that have gained fields since the first release.
var fuzzedKinds = []func(*wire.Message) bool{
	func(m *wire.Message) bool { return m.GetAudit() != nil },
	func(m *wire.Message) bool { return m.GetBundle() != nil },
	func(m *wire.Message) bool { return m.GetScout().GetFetch() != nil },
	func(m *wire.Message) bool { return m.GetScout().GetPage() != nil },
	func(m *wire.Message) bool { return m.GetScout().GetInterest() != nil },
	func(m *wire.Message) bool { return m.GetScout().GetLogCopy() != nil },
	func(m *wire.Message) bool { return len(m.GetScout().GetReceipt().GetRejections()) > 0 },
	func(m *wire.Message) bool { return m.GetTree().GetLocated() != nil },
}

// FuzzMessage changes one message on its way, so that the fuzzer need not guess the IDs that
// it must have. Holders are trusted with their logs, so those may suffer. Another log must not.
func FuzzMessage(f *testing.F) {
	for kind := range uint8(len(fuzzedKinds)) {
		f.Add(kind, uint8(0), uint16(0), uint8(0), []byte{})
		f.Add(kind, uint8(0), uint16(12), uint8(1), []byte{0x7f})
	}
	f.Fuzz(func(t *testing.T, kind, skip uint8, at uint16, cut uint8, data []byte) {
		w, seen := newDiskWorld(t, tracked, 3), 0
		for _, n := range w.nodes {
			n.loses = func(_ overlay.ID, m *wire.Message) bool {
				if fuzzedKinds[int(kind)%len(fuzzedKinds)](m) {
					if seen++; seen == 1+int(skip%8) {
						changeBody(m, at, cut, data)
					}
				}
				return false
			}
		}
		nodes := w.closest("surf")
		for _, step := range []func(){
			func() { nodes[1].publish("surf/price=1", nil) },
			func() { nodes[1].sendOnce("key", "surf", "") },
			func() { nodes[2].sendOnce("key", "surf", "") },
			func() {
				nodes[2].subscribeFrom("surf", protocol.Start{Since: w.events[0].at, Where: predicate.MustParseWhere("n IS NULL")})
			},
		} {
			step()
			w.RunFor(time.Second)
		}
		if seen == 0 {
			t.Fatal("no such message was sent")
		}
		for _, n := range w.nodes {
			n.loses = nil // or the changed message might be the other log's own
		}
		s := nodes[0].subscribe("ski").awaitReady()
		nodes[1].publishAll(1, "ski", nil)
		w.await("an event of another log", func() bool { return len(s.got()) == 1 })
	})
}

// changeBody splices bytes into all of a message but its events, if the result is a message.
func changeBody(m *wire.Message, at uint16, cut uint8, data []byte) {
	encoded, _ := proto.Marshal(&wire.Message{Body: m.Body})
	if changed := new(wire.Message); proto.Unmarshal(splice(encoded, at, cut, data), changed) == nil {
		m.Body = changed.Body
	}
}

func splice(value []byte, at uint16, cut uint8, data []byte) []byte {
	from := int(at) % (len(value) + 1)
	return slices.Concat(value[:from], data, value[min(from+int(cut), len(value)):])
}
