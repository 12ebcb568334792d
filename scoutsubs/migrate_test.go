package scoutsubs_test

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// crashingEnv drops every write after so many, as a crash at that moment would.
type crashingEnv struct {
	overlay.Env
	writes *int
}

func (e crashingEnv) Put(key string, value []byte) {
	if *e.writes--; *e.writes >= 0 {
		e.Env.Put(key, value)
	}
}

func (e crashingEnv) Delete(key string) {
	if *e.writes--; *e.writes >= 0 {
		e.Env.Delete(key)
	}
}

// writeFormat1 stores each event in the log of each of its attributes, as the release did.
func writeFormat1(t *testing.T, env overlay.Env, events []*event.Event) {
	put := func(key string, m proto.Message) {
		value, err := proto.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		env.Put(key, value)
	}
	segment := uint64(env.Now().UnixMilli()) << 20
	for _, name := range []string{"surf", "ski"} {
		sum := sha256.Sum256([]byte(name))
		path := fmt.Sprintf("/log/%x", sum[:16])
		put(path+"/about", &wire.StoredLog{Format: 1, Attribute: name, Head: []uint64{segment, uint64(len(events))}, Lost: []int64{0}})
		for i, e := range events {
			put(fmt.Sprintf("%s/e%016x%016x", path, segment, i+1),
				&wire.StoredEntry{Segment: segment, Index: uint64(i + 1), First: 1, Time: env.Now().UnixMilli(), Event: e.Block})
		}
	}
}

func TestLogsOfFormat1OpenWholeWhereverTheMoveIsInterrupted(t *testing.T) {
	t.Parallel()
	for crashAfter := 0; ; crashAfter++ {
		w := newWorld(t, sim.Config{Seed: 1}, scoutsubs.Config{}, 0)
		n := w.addStopped(sim.NodeConfig{Durable: true})
		var events []*event.Event
		left, began := crashAfter, w.Now()
		n.Start(func(env overlay.Env) overlay.Handler {
			peer := protocol.NewPeer(crashingEnv{env, &left}, protocol.Config{})
			for range 40 {
				e, err := peer.NewEvent(event.Content{Attributes: predicate.MustParse("surf/ski"), Payload: make([]byte, 300)})
				if err != nil {
					t.Fatal(err)
				}
				events = append(events, e)
			}
			writeFormat1(t, env, events)
			if _, err := scoutsubs.New(peer, w.config); err != nil {
				t.Fatal(err)
			}
			return peer
		})
		n.Stop()
		n.start()
		for _, name := range []string{"surf", "ski"} {
			s := n.subscribeFrom(name, protocol.Start{Since: began})
			w.RunFor(time.Second)
			if !slices.EqualFunc(s.got(), events, func(d protocol.Delivery, e *event.Event) bool { return d.ID == e.ID }) || len(s.gaps) > 0 {
				t.Fatalf("after a crash at write %d, %s has %d of %d events, and gaps %v", crashAfter, name, len(s.got()), len(events), s.gaps)
			}
		}
		if left >= 0 {
			if crashAfter < 2*len(events) {
				t.Fatalf("the move took only %d writes, so it left the old entries", crashAfter)
			}
			return
		}
	}
}
