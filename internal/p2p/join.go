package p2p

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/multiformats/go-multistream"

	"github.com/smartpubsub/smartpubsub/overlay"
)

const (
	// An absent bootstrap peer is tried every maintainEvery by a node that is
	// alone, and every bootstrapEvery otherwise, in case it is alone itself.
	firstRetry     = 50 * time.Millisecond
	maintainEvery  = time.Second
	bootstrapEvery = 10 * time.Second
	// The table is refreshed soon after joining, when peers that joined at the
	// same time may have missed each other, and then ever more rarely.
	firstRefresh   = time.Second
	lastRefresh    = 5 * time.Minute
	refreshTimeout = 15 * time.Second
	// One evicted peer is tried every missedEvery: it may be all that leads to
	// the other side of a partition.
	missedEvery = 5 * time.Second
	missedFor   = time.Hour
	maxMissed   = 16
	// closeNeighbours is how many a later refresh makes sure of. It covers the
	// largest useful number of backups.
	closeNeighbours = 8
	// maxRefreshedBucket is the deepest for which kbucket can make up a key.
	maxRefreshedBucket = 15
)

// joiner is the state of joining, and of staying joined.
type joiner struct {
	joined chan struct{}

	mu     sync.Mutex
	errs   map[int]error // of the latest attempt on each bootstrap peer
	trying map[int]bool
	missed []missedPeer // the next to try first
}

type missedPeer struct {
	id    peer.ID
	since time.Time
}

// Joined is closed once the node's closest peers know it, and at once if there
// is no bootstrap peer. The node keeps trying for as long as it takes.
func (e *Env) Joined() <-chan struct{} { return e.joiner.joined }

// JoinError says why the latest attempt on each bootstrap peer failed. It is nil
// until all have been tried, and when one of them has answered.
func (e *Env) JoinError() error {
	j := &e.joiner
	j.mu.Lock()
	defer j.mu.Unlock()
	var errs []error
	for i := range e.config.Bootstrap {
		if j.errs[i] == nil {
			return nil
		}
		errs = append(errs, j.errs[i])
	}
	return errors.Join(errs...)
}

func (j *joiner) finish() {
	if !isClosed(j.joined) {
		close(j.joined)
	}
}

// maintain joins the network, and keeps the routing table fit.
func (e *Env) maintain() {
	met := make(chan struct{}, 1) // a peer was reached that may lead to others
	var bootstrapAt, missedAt, refreshAt time.Time
	pause, refreshEvery := firstRetry, firstRefresh
	for {
		e.settleIfDialled()
		now, alone := time.Now(), e.kad.table.Size() == 0
		if alone || !now.Before(bootstrapAt) {
			bootstrapAt = now.Add(bootstrapEvery)
			e.callBootstrapPeers(met)
		}
		if !now.Before(missedAt) {
			missedAt = now.Add(missedEvery)
			e.callMissedPeer(met)
		}
		if alone {
			refreshAt, refreshEvery = now, firstRefresh
		} else if !now.Before(refreshAt) && e.refresh() {
			e.joiner.finish()
			refreshAt, refreshEvery = time.Now().Add(refreshEvery), min(4*refreshEvery, lastRefresh)
		}
		// The library would let a stranger replace a peer that it added itself.
		e.kad.table.MarkAllPeersIrreplaceable()
		e.measureTable()
		e.kad.shelf.expire()
		select {
		case <-met:
			refreshAt = now
		case <-time.After(pause):
			pause = min(2*pause, maintainEvery)
		case <-e.ctx.Done():
			return
		}
	}
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// callBootstrapPeers greets each on its own goroutine, so that a silent one
// delays no other.
func (e *Env) callBootstrapPeers(met chan<- struct{}) {
	j := &e.joiner
	j.mu.Lock()
	defer j.mu.Unlock()
	for i, p := range e.config.Bootstrap {
		known := e.kad.table.Find(p.ID) != ""
		if j.trying[i] || known && e.connected(p.ID) || !known && !e.kad.table.UsefulNewPeer(p.ID) {
			continue
		}
		j.trying[i] = true
		e.crew.start(func() {
			e.host.Peerstore().AddAddrs(p.ID, p.Addrs, peerstore.TempAddrTTL)
			err := e.askDialBack(p.ID)
			if err == nil {
				err = e.greet(p.ID)
			}
			err = e.explain(p, err)
			j.mu.Lock()
			defer j.mu.Unlock()
			if j.trying[i] = false; e.ctx.Err() == nil {
				j.errs[i] = err
			}
			if err == nil {
				notify(met)
			}
		})
	}
}

// greet makes this node and the peer known to each other.
func (e *Env) greet(p peer.ID) error {
	_, err := e.request(e.ctx, p, e.query(dhtpb.Message_PING, ""))
	return err
}

func (e *Env) explain(p peer.AddrInfo, err error) error {
	if err == nil {
		return nil
	}
	who := fmt.Sprintf("bootstrap peer %s at %v", p.ID, p.Addrs)
	var other sec.ErrPeerIDMismatch
	switch {
	case errors.Is(err, errNoDialBack):
		return fmt.Errorf("%s: %w", who, err)
	case errors.As(err, &other):
		return fmt.Errorf("%s: wrong peer ID, the peer there is %s; check the address", who, other.Actual)
	case errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}):
		return fmt.Errorf("%s is not a node of network %q: it is in another network, runs another version, is a client, or is still joining", who, e.config.Network)
	}
	return fmt.Errorf("%s is unreachable; check that it is running, and has the same pre-shared key or none: %w", who, dialCause(err))
}

// dialCause drops the many lines in which a swarm repeats peer and addresses.
func dialCause(err error) error {
	var dial *swarm.DialError
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("no answer: %w", context.DeadlineExceeded)
	case errors.As(err, &dial) && len(dial.DialErrors) > 0:
		return dial.DialErrors[0].Cause
	}
	return err
}

func (j *joiner) miss(p peer.ID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.missed = slices.DeleteFunc(j.missed, func(m missedPeer) bool { return m.id == p })
	j.missed = append(j.missed[max(0, len(j.missed)+1-maxMissed):], missedPeer{p, time.Now()})
}

func (e *Env) callMissedPeer(met chan<- struct{}) {
	j := &e.joiner
	j.mu.Lock()
	defer j.mu.Unlock()
	j.missed = slices.DeleteFunc(j.missed, func(m missedPeer) bool {
		return time.Since(m.since) > missedFor || !e.kad.table.UsefulNewPeer(m.id)
	})
	if len(j.missed) == 0 {
		return
	}
	next := j.missed[0]
	j.missed = append(j.missed[1:], next)
	e.crew.start(func() {
		if e.greet(next.id) == nil {
			notify(met)
		}
	})
}

// refresh introduces the node to its closest peers, and looks for peers where
// the table has few. It reports whether anyone answered.
func (e *Env) refresh() bool {
	ctx, cancel := context.WithTimeout(e.ctx, refreshTimeout)
	defer cancel()
	self := &walk{env: e, key: overlay.Key(e.Self()), width: lookupWidth}
	switch {
	case e.Client():
	case isClosed(e.joiner.joined):
		self.neighbours, self.meet = min(closeNeighbours, e.config.Bucket), e.kad.table.UsefulNewPeer
	default:
		self.neighbours = e.config.Bucket // All: to know a peer is not to be known by it.
	}
	if self.run(ctx); self.answered == 0 {
		return false
	}
	if !e.Client() {
		e.fillBuckets(ctx, self.closest(e.config.Bucket))
		e.callQuietPeers()
	}
	return true
}

// fillBuckets walks into each sparse bucket that the neighbours do not cover.
func (e *Env) fillBuckets(ctx context.Context, neighbours []peer.ID) {
	if len(neighbours) < e.config.Bucket {
		return // They are the whole network.
	}
	last := kbucket.CommonPrefixLen(kbucket.ConvertPeerID(e.Self()), kbucket.ConvertPeerID(neighbours[len(neighbours)-1]))
	var walks sync.WaitGroup
	for bucket := range uint(min(last, maxRefreshedBucket)) + 1 {
		if e.kad.table.NPeersForCpl(bucket) >= min(lookupWidth, e.config.Bucket) {
			continue
		}
		if key, err := e.kad.table.GenRandPeerID(bucket); err == nil {
			walks.Go(func() { (&walk{env: e, key: overlay.Key(key), width: lookupWidth}).run(ctx) })
		}
	}
	walks.Wait()
}

// callQuietPeers greets the peers of the table that have no connection, which
// evicts the dead among them and makes room for others.
func (e *Env) callQuietPeers() {
	quiet := slices.DeleteFunc(e.kad.table.ListPeers(), e.connected)
	rand.Shuffle(len(quiet), func(i, j int) { quiet[i], quiet[j] = quiet[j], quiet[i] })
	for _, p := range quiet[:min(len(quiet), e.config.Bucket)] {
		e.crew.start(func() { _ = e.greet(p) })
	}
}
