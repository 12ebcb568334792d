package p2p

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// drainTimeout is how long Close waits for peers to take what is queued.
const drainTimeout = time.Second

// Env is an overlay.Env on a libp2p host. The methods of that interface are
// for the loop alone; the others are safe on any goroutine.
type Env struct {
	signer
	host     host.Host
	config   Config
	timeouts timeouts
	protocol protocol.ID
	log      *slog.Logger
	counters counters
	lag      lagMeter
	swept    time.Time // on the loop

	ctx    context.Context // ends all work on the network
	cancel context.CancelFunc
	crew   crew

	handler overlay.Handler // set before started is closed
	started chan struct{}
	start   sync.Once
	inbox   *inbox
	stopped chan struct{} // the loop has ended, or will never run

	// These belong to the loop, and to Close after it.
	rand      *rand.Rand
	timers    timers
	links     map[peer.ID]*link
	unflushed []*link // were sent to in this turn
	protected map[peer.ID]struct{}

	workers   workers
	readers   readers
	checks    checks
	relays    relays
	kad       kad
	joiner    joiner
	role      role
	dialBacks dialBacks
	disk      *disk // nil without a datastore

	failed  chan struct{}
	failure error // set before failed is closed
	fail1   sync.Once
	leave1  sync.Once
	close   func() error
}

var _ overlay.Env = (*Env)(nil)

// claiming makes the check for a host's protocol and its registration one step.
var claiming sync.Mutex

// New prepares a node on h, without waiting for the network. Call Start next,
// and Close in the end. A host has room for one Env of each network.
func New(h host.Host, config Config) (*Env, error) {
	if h == nil {
		return nil, errors.New("no libp2p host was given")
	}
	config, err := config.complete(h.ID())
	if err != nil {
		return nil, err
	}
	signer, err := newSigner(h)
	if err != nil {
		return nil, err
	}
	e := newEnv(h, config, signer)
	if err := e.claim(); err != nil {
		e.cancel()
		return nil, err
	}
	if config.Datastore != nil {
		e.disk = newDisk(config.Datastore, diskPrefix(config.Network), e.fail)
	}
	if err := e.openDHT(); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	e.openRole()
	return e, nil
}

func newEnv(h host.Host, config Config, signer signer) *Env {
	var seed [32]byte
	_, _ = cryptorand.Read(seed[:]) // It never fails.
	e := &Env{
		signer:    signer,
		host:      h,
		config:    config,
		timeouts:  defaultTimeouts,
		protocol:  Protocol(config.Network),
		log:       config.Logger,
		started:   make(chan struct{}),
		inbox:     newInbox(),
		stopped:   make(chan struct{}),
		rand:      rand.New(rand.NewChaCha8(seed)),
		links:     map[peer.ID]*link{},
		protected: map[peer.ID]struct{}{},
		readers:   readers{current: map[peer.ID]*reader{}},
		joiner:    joiner{joined: make(chan struct{}), errs: map[int]error{}, trying: map[int]bool{}},
		role:      role{settled: make(chan struct{})},
		failed:    make(chan struct{}),
	}
	e.ctx, e.cancel = context.WithCancel(network.WithAllowLimitedConn(context.Background(), "smartpubsub"))
	e.workers = workers{crew: &e.crew, stop: e.ctx.Done(), work: make(chan func())}
	e.close = sync.OnceValue(e.shutDown)
	if len(config.Bootstrap) == 0 {
		e.joiner.finish()
	}
	return e
}

func (e *Env) claim() error {
	claiming.Lock()
	defer claiming.Unlock()
	if slices.Contains(e.host.Mux().Protocols(), e.protocol) {
		return fmt.Errorf("host %s already runs a node of network %q: close that one, or use another host", e.host.ID(), e.config.Network)
	}
	e.host.SetStreamHandler(e.protocol, e.serve(e.receive))
	return nil
}

// Start calls build, which may use the Env as if it were on the loop, and then
// starts the loop and joins the network. It does nothing a second time, or
// after Close.
func (e *Env) Start(build func(overlay.Env) overlay.Handler) {
	e.start.Do(func() {
		e.handler = build(e)
		e.After(e.timeouts.sweep, e.sweep)
		close(e.started)
		go e.loop()
		e.crew.start(e.maintain)
	})
}

// Self is the host's ID.
func (e *Env) Self() peer.ID { return e.host.ID() }

// Failed is closed when the node has stopped because its disk has failed, or
// because it is a client whose messages can't pass a relay. Close must still be
// called.
func (e *Env) Failed() <-chan struct{} { return e.failed }

// Err says why Failed was closed, and is nil before.
func (e *Env) Err() error {
	if isClosed(e.failed) {
		return e.failure
	}
	return nil
}

func (e *Env) fail(err error) {
	e.fail1.Do(func() {
		e.log.Error("node stopped", "error", err)
		e.failure = err
		e.inbox.close()
		close(e.failed)
		e.leave()
	})
}

// leave takes the node off the network, so that its peers notice at once.
func (e *Env) leave() {
	e.leave1.Do(func() {
		e.cancel()
		e.role.mu.Lock()
		defer e.role.mu.Unlock()
		e.host.RemoveStreamHandler(dialBackProtocol(e.config.Network))
		e.host.RemoveStreamHandler(dhtProtocol(e.config.Network))
		e.host.RemoveStreamHandler(e.protocol)
	})
}

// Close runs what Do has accepted, gives queued messages a second to leave,
// commits queued writes and stops every goroutine. The host and the datastore
// stay open. It returns Err, if there is one. Do not call it on the loop.
func (e *Env) Close() error { return e.close() }

func (e *Env) shutDown() error {
	e.start.Do(func() { close(e.stopped) })
	e.inbox.close()
	<-e.stopped
	e.timers.stop()
	e.drain()
	e.leave()
	e.crew.wait()
	err := e.closeDHT()
	if e.disk != nil {
		e.disk.close()
	}
	for p := range e.protected {
		e.Protect(p, false)
	}
	return errors.Join(e.Err(), err)
}

// serve makes a stream handler part of the crew, and ends it with the Env.
func (e *Env) serve(handle network.StreamHandler) network.StreamHandler {
	return func(s network.Stream) {
		if !e.crew.enter() {
			_ = s.Reset()
			return
		}
		defer e.crew.exit()
		defer resetWhenDone(e.ctx, s)()
		handle(s)
	}
}

// resetWhenDone resets s on a goroutine of its own, since a reset can block on
// a congested connection.
func resetWhenDone(ctx context.Context, s network.Stream) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = s.Reset() })
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
