package nettest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/ipfs/go-datastore"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/pebblestore"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// Each node publishes a burst of soakBurst events every soakPause on average.
const (
	soakBurst = 3
	soakPause = 4500 * time.Millisecond
)

// seat is one of the soak's places: a subscriber, and the node that it runs now.
type seat struct {
	soak    *soak
	account *account
	key     crypto.PrivKey
	dir     string
	cursor  smartpubsub.Cursor

	member
	store *fusedStore
	sub   *smartpubsub.Subscription
	level slog.LevelVar
	run   uint32
	ctx   context.Context // of this run
	end   context.CancelFunc
	work  sync.WaitGroup
}

// fusedStore takes no more writes once blown, as the disk of a killed process.
type fusedStore struct {
	*pebblestore.Store
	blown atomic.Bool
}

func (s *fusedStore) Batch(ctx context.Context) (datastore.Batch, error) {
	if s.blown.Load() {
		return nil, errors.New("the node has crashed")
	}
	return s.Store.Batch(ctx)
}

type quietPebble struct{ pebble.Logger }

func (quietPebble) Infof(string, ...any) {}

// start runs a node on a new port, and resumes the subscription.
func (s *seat) start(t *testing.T) {
	// A small memtable and early compactions bring the files to their steady size within minutes.
	options := &pebble.Options{MemTableSize: 256 << 10, Logger: quietPebble{pebble.DefaultLogger}}
	s.store = &fusedStore{Store: must(pebblestore.Open(s.dir, options, time.Minute))(t)}
	tr := overTCP
	if s.account.id%3 == 2 {
		tr = overQUIC
	}
	s.level.Set(slog.LevelWarn)
	// No t.Cleanup here: it would keep each stopped node on the heap.
	s.host = must(libp2p.New(libp2p.Identity(s.key), tr.at(loopback)))(t)
	s.Node = must(smartpubsub.New(s.host,
		smartpubsub.WithBootstrap(s.soak.bootstrap...), smartpubsub.WithDatastore(s.store),
		smartpubsub.WithRetention(s.soak.retention, soakRetentionBytes),
		smartpubsub.WithLogger(slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: &s.level})).With("seat", s.account.id)),
	))(t)
	s.run = s.soak.ledger.newRun(s.account)
	s.ctx, s.end = context.WithCancel(context.Background())

	ctx, cancel := context.WithTimeout(s.ctx, patience)
	defer cancel()
	began := time.Now()
	check(t, s.Join(ctx))
	joined := time.Now()
	defer func() { s.soak.noteStart(t, s, joined.Sub(began), time.Since(joined)) }()
	filter := predicate.MustParse(fmt.Sprintf("topic%d/level<%d", s.account.topic, soakLevel))
	s.sub = must(s.Subscribe(ctx, filter, smartpubsub.After(s.cursor)))(t)
	s.work.Go(s.read)
}

func (s *seat) read() {
	for e, err := range s.sub.Events(s.ctx) {
		if err == nil {
			s.soak.ledger.deliver(s.account, markOf(e.Payload))
		} else if s.ctx.Err() == nil || errors.Is(err, smartpubsub.ErrGap) {
			s.soak.ledger.fault("subscriber %d of topic %d, at %s: %v", s.account.id, s.account.topic, time.Now().Format(time.TimeOnly), err)
		}
	}
}

func (s *seat) startPublishing() {
	s.soak.publishers.Add(1)
	s.work.Go(func() {
		defer s.soak.publishers.Done()
		for seq := uint32(0); ; seq += soakBurst {
			select {
			case <-time.After(rand.N(2 * soakPause)):
			case <-s.soak.over:
				return
			case <-s.ctx.Done():
				return
			}
			if err := s.burst(seq); err != nil {
				if s.ctx.Err() == nil {
					s.soak.ledger.fault("node %d, publishing from %v: %v", s.account.id, mark{s.run, seq}, err)
				}
				return
			}
		}
	})
}

func (s *seat) burst(first uint32) error {
	ctx, cancel := context.WithTimeout(s.ctx, patience)
	defer cancel()
	var pending [soakBurst]*smartpubsub.Pending
	for i := range pending {
		var err error
		m := mark{s.run, first + uint32(i)}
		if pending[i], err = s.PublishAsync(ctx, m.attributes(), m.payload()); err != nil {
			return err
		}
	}
	for i, p := range pending {
		if _, err := p.Wait(ctx); err != nil {
			return err
		}
		s.soak.ledger.acknowledge(mark{s.run, first + uint32(i)})
	}
	return nil
}

// stop ends the run. A crash first takes away the disk and the network, so that
// the node can neither save, hand over nor say goodbye.
func (s *seat) stop(t *testing.T, crash bool) {
	if s.Node == nil {
		return
	}
	s.end()
	if crash {
		s.level.Set(slog.LevelError + 1)
		s.store.blown.Store(true)
		_ = s.host.Close()
	}
	if err := s.Close(); err != nil && !crash {
		t.Errorf("closing node %d: %v", s.account.id, err)
	}
	s.work.Wait()
	if s.sub != nil {
		s.cursor = s.sub.Cursor()
	}
	_ = s.host.Close()
	if err := s.store.Close(); err != nil {
		t.Errorf("closing the store of node %d: %v", s.account.id, err)
	}
	s.member, s.sub = member{}, nil
}

// forget gives the seat a new identity and an empty disk. It keeps its cursor.
func (s *seat) forget(t *testing.T) {
	s.key = newKey(t)
	check(t, os.RemoveAll(s.dir))
}
