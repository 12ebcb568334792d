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

// participant is one subscriber of the soak, and the node that it runs now. It
// outlives restarts and changes of identity.
type participant struct {
	soak    *soak
	history *history
	key     crypto.PrivKey
	dir     string
	cursor  smartpubsub.Cursor

	member
	store *crashableStore
	sub   *smartpubsub.Subscription
	level slog.LevelVar
	run   uint32
	ctx   context.Context // ends when this run does
	end   context.CancelFunc
	work  sync.WaitGroup
}

// crashableStore refuses writes once crashed is set, so that the disk is left as
// a killed process would leave it.
type crashableStore struct {
	*pebblestore.Store
	crashed atomic.Bool
}

func (s *crashableStore) Batch(ctx context.Context) (datastore.Batch, error) {
	if s.crashed.Load() {
		return nil, errors.New("the node has crashed")
	}
	return s.Store.Batch(ctx)
}

type quietPebble struct{ pebble.Logger }

func (quietPebble) Infof(string, ...any) {}

// start runs a node on a new port, and resumes the subscription.
func (p *participant) start(t *testing.T) {
	// A small memtable and early compactions bring the files to their steady size within minutes.
	options := &pebble.Options{MemTableSize: 256 << 10, Logger: quietPebble{pebble.DefaultLogger}}
	p.store = &crashableStore{Store: must(pebblestore.Open(p.dir, options, time.Minute))(t)}
	tr := overTCP
	if p.history.id%3 == 2 {
		tr = overQUIC
	}
	p.level.Set(slog.LevelWarn)
	// No t.Cleanup here: it would keep each stopped node on the heap.
	p.host = must(libp2p.New(libp2p.Identity(p.key), tr.at(loopback)))(t)
	p.Node = must(smartpubsub.New(p.host,
		smartpubsub.WithBootstrap(p.soak.bootstrap...), smartpubsub.WithDatastore(p.store),
		smartpubsub.WithRetention(p.soak.retention, soakRetentionBytes),
		smartpubsub.WithLogger(slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: &p.level})).With("node", p.history.id)),
	))(t)
	p.run = p.soak.checker.newRun()
	p.ctx, p.end = context.WithCancel(context.Background())

	ctx, cancel := context.WithTimeout(p.ctx, hangTimeout)
	defer cancel()
	began := time.Now()
	check(t, p.Join(ctx))
	joined := time.Now()
	defer func() { p.soak.noteStart(t, p, joined.Sub(began), time.Since(joined)) }()
	filter := predicate.MustParse(fmt.Sprintf("topic%d/level<%d", p.history.topic, soakLevel))
	p.sub = must(p.Subscribe(ctx, filter, smartpubsub.After(p.cursor)))(t)
	p.work.Go(p.read)
}

func (p *participant) read() {
	for e, err := range p.sub.Events(p.ctx) {
		if err == nil {
			p.soak.checker.deliver(p.history, eventIDOf(e.Payload))
		} else if p.ctx.Err() == nil || errors.Is(err, smartpubsub.ErrGap) {
			p.soak.checker.fault("subscriber %d of topic %d, at %s: %v", p.history.id, p.history.topic, time.Now().Format(time.TimeOnly), err)
		}
	}
}

func (p *participant) startPublishing() {
	p.soak.publishers.Add(1)
	p.work.Go(func() {
		defer p.soak.publishers.Done()
		for seq := uint32(0); ; seq += soakBurst {
			select {
			case <-time.After(rand.N(2 * soakPause)):
			case <-p.soak.over:
				return
			case <-p.ctx.Done():
				return
			}
			if err := p.burst(seq); err != nil {
				if p.ctx.Err() == nil {
					p.soak.checker.fault("node %d, publishing from %v: %v", p.history.id, eventID{p.run, seq}, err)
				}
				return
			}
		}
	})
}

func (p *participant) burst(first uint32) error {
	ctx, cancel := context.WithTimeout(p.ctx, hangTimeout)
	defer cancel()
	var pending [soakBurst]*smartpubsub.Pending
	for i := range pending {
		var err error
		m := eventID{p.run, first + uint32(i)}
		if pending[i], err = p.PublishAsync(ctx, m.attributes(), m.payload()); err != nil {
			return err
		}
	}
	for i, publication := range pending {
		if _, err := publication.Wait(ctx); err != nil {
			return err
		}
		p.soak.checker.acknowledge(eventID{p.run, first + uint32(i)})
	}
	return nil
}

// stop ends the run. A crash first takes away the disk and the network, so that
// the node can neither save, hand over nor say goodbye.
func (p *participant) stop(t *testing.T, crash bool) {
	if p.Node == nil {
		return
	}
	p.end()
	if crash {
		p.level.Set(slog.LevelError + 1)
		p.store.crashed.Store(true)
		_ = p.host.Close()
	}
	if err := p.Close(); err != nil && !crash {
		t.Errorf("closing node %d: %v", p.history.id, err)
	}
	p.work.Wait()
	if p.sub != nil {
		p.cursor = p.sub.Cursor()
	}
	_ = p.host.Close()
	if err := p.store.Close(); err != nil {
		t.Errorf("closing the store of node %d: %v", p.history.id, err)
	}
	p.member, p.sub = member{}, nil
}

// resetIdentity gives the participant a new identity and an empty disk. It keeps its cursor.
func (p *participant) resetIdentity(t *testing.T) {
	p.key = newKey(t)
	check(t, errors.Join(os.RemoveAll(p.dir), os.Remove(p.dir+".synced")))
}
