package smartpubsub

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/smartpubsub/smartpubsub/internal/p2p"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// MaxPayload is the largest payload of an event: 1 MiB.
const MaxPayload = event.MaxPayload

// Errors, for errors.Is.
var (
	// ErrClosed is returned by calls on a closed node or subscription.
	ErrClosed = protocol.ErrClosed
	// ErrTooLarge is returned for a payload over MaxPayload.
	ErrTooLarge = event.ErrTooLarge
	// ErrGap says that events owed to a subscription can't be had. The
	// subscription goes on.
	ErrGap = protocol.ErrGap
	// ErrRefused says that a limit, a topic's rule or a validator turned a
	// request down. The message names which.
	ErrRefused = overlay.ErrRefused
)

// Node is one peer of a network. Its methods are safe for concurrent use.
type Node struct {
	host   host.Host
	config config
	env    *p2p.Env
	window *semaphore.Weighted // of events on their way

	// These belong to the loop.
	peer       *protocol.Peer
	router     protocol.Router
	scout      *scoutsubs.Protocol
	holdsShare bool
	topics     topicSide
	groups     groupSide

	// life ends when Close is called or the node fails, with that as its cause.
	life    context.Context
	end     context.CancelCauseFunc
	stopped chan struct{} // the loop has ended too
	ops     opsSide
	close   func() error
}

// New starts a node on h. It does not wait for the network: with bootstrap
// peers, calls wait until the node has joined them or their context ends; with
// none, the node starts a network of its own. Close it before the host.
func New(h host.Host, options ...Option) (*Node, error) {
	if h == nil {
		return nil, errors.New("starting a node: the host is nil")
	}
	c, err := newConfig(h.ID(), options)
	if err != nil {
		return nil, fmt.Errorf("starting a node: %w", err)
	}
	env, err := p2p.New(h, c.env)
	if err != nil {
		return nil, fmt.Errorf("starting a node: %w", err)
	}
	n := &Node{host: h, config: c, env: env, window: semaphore.NewWeighted(windowBytes), stopped: make(chan struct{})}
	n.life, n.end = context.WithCancelCause(context.Background())
	env.Start(func(env overlay.Env) overlay.Handler {
		err = n.build(env)
		return n.peer
	})
	if err = errors.Join(err, env.Err()); err == nil {
		err = n.startOps()
	}
	if err != nil {
		n.end(err)
		_ = env.Close() // it would only repeat the failure
		return nil, fmt.Errorf("starting a node: %w", err)
	}
	n.close = sync.OnceValue(n.shutDown)
	go n.watchFailure()
	return n, nil
}

func (n *Node) build(env overlay.Env) error {
	n.peer = protocol.NewPeer(env, n.config.peer)
	scout, err := scoutsubs.New(n.peer, n.config.scout)
	if err != nil {
		return err
	}
	n.router, n.scout = scout, scout
	if err := n.startTopics(); err != nil {
		return err
	}
	n.startGroups()
	return n.startVitis()
}

func (n *Node) watchFailure() {
	select {
	case <-n.env.Failed():
		n.end(fmt.Errorf("%w: %w", ErrClosed, n.env.Err()))
		_ = n.Close() // the caller's own Close returns the same
	case <-n.life.Done():
	}
}

// Close hands the node's duties to others, and stops it. That takes a few
// seconds at most. Blocked calls return ErrClosed. The host and the datastore
// stay open. Closing again does nothing.
func (n *Node) Close() error { return n.close() }

func (n *Node) shutDown() error {
	n.end(ErrClosed)
	left := make(chan struct{})
	if n.env.Post(func() { n.peer.Leave(func() { close(left) }) }) {
		select {
		case <-left:
		case <-n.env.Failed():
		}
	}
	n.stopOps()
	defer close(n.stopped)
	return n.env.Close()
}

// Done is closed when the node is closing, or has stopped: because its
// datastore failed, or its only way to a server is a relay with too low a limit.
func (n *Node) Done() <-chan struct{} { return n.life.Done() }

// Err is nil until Done is closed. Then it wraps ErrClosed, and the cause if
// the node has failed.
func (n *Node) Err() error { return context.Cause(n.life) }

// ID returns the host's ID.
func (n *Node) ID() peer.ID { return n.host.ID() }

// AddrInfo returns what other nodes pass to WithBootstrap to join this one.
func (n *Node) AddrInfo() peer.AddrInfo {
	return peer.AddrInfo{ID: n.host.ID(), Addrs: slices.Clone(n.host.Addrs())}
}

// Join waits until the node has joined its network. Other calls do so by
// themselves. If ctx ends first, the error also says why joining has failed so far.
func (n *Node) Join(ctx context.Context) error {
	if err := n.Err(); err != nil {
		return err
	}
	select {
	case <-n.env.Joined():
		return ctx.Err()
	case <-n.life.Done():
		return n.Err()
	case <-ctx.Done():
	}
	if err := n.env.JoinError(); err != nil {
		return fmt.Errorf("joining the network: %w (%w)", err, ctx.Err())
	}
	select {
	case <-n.env.Joined():
		return ctx.Err()
	default:
		return fmt.Errorf("joining the network: %w", ctx.Err())
	}
}

// call runs start on the loop, and waits for it to report a result. Only the
// first report counts.
func call[T any](ctx context.Context, n *Node, start func(done func(T, error))) (T, error) {
	type result struct {
		value T
		err   error
	}
	var zero T
	if err := n.Err(); err != nil {
		return zero, err
	}
	results := make(chan result, 1)
	report := func(value T, err error) {
		select {
		case results <- result{value, err}:
		default:
		}
	}
	if !n.env.DoUnless(ctx.Done(), func() { start(report) }) {
		return zero, n.interruption(ctx)
	}
	select {
	case r := <-results:
		return r.value, r.err
	case <-ctx.Done():
		return zero, ctx.Err()
	case <-n.life.Done():
		return zero, n.Err()
	}
}

// interruption says why the loop didn't take a call.
func (n *Node) interruption(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-n.life.Done():
		return n.Err()
	}
}
