package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// streamOpener opens the streams on which links send. It decides when to dial,
// when to search for a peer's address and when to try again. It has no state of
// its own, and is safe on any goroutine.
type streamOpener struct {
	host      host.Host
	protocol  protocol.ID
	timeouts  *timeouts
	mode      *mode
	book      *addressBook
	dialer    *dialer
	kad       *kademlia
	relays    *relayGuard
	checker   *connChecker
	admission *admission
	progress  func(peer.ID, network.Conn) // see sender.reportProgress
}

// open returns a stream that the peer has accepted. It tries again only where
// the failure may be that of a dying connection. No message was lost then, and
// reporting a loss would fail the probe that a protocol sends after a real one.
func (o *streamOpener) open(ctx context.Context, p peer.ID) (network.Stream, error) {
	wasConnected := o.book.connected(p)
	for delay := firstReopenDelay; ; delay *= 2 {
		s, err := o.attempt(ctx, p)
		// The host goes on offering a QUIC connection for a moment after the peer has closed it.
		_, closed := errors.AsType[*network.ConnError](err)
		dying := closed || wasConnected && err != nil && !errors.Is(err, context.DeadlineExceeded)
		if !dying || delay >= maxReopenDelay || !pause(ctx, delay) {
			return s, err
		}
		wasConnected = false
	}
}

// attempt makes one try at a stream, dialling if need be.
func (o *streamOpener) attempt(ctx context.Context, p peer.ID) (network.Stream, error) {
	if err := o.mode.awaitReady(ctx); err != nil {
		return nil, err
	}
	if err := o.connect(ctx, p); err != nil {
		return nil, err
	}
	o.relays.bypass(p)
	ctx, cancel := o.timeouts.withRoundTripTimeout(ctx)
	defer cancel()
	began := time.Now()
	s, err := o.handshake(ctx, p)
	// The peer's host gives up a stream that is slow to name its protocol, whatever the load.
	for err != nil && ctx.Err() == nil && o.timeouts.overloaded() && time.Since(began) >= o.timeouts.roundTrip {
		began = time.Now()
		s, err = o.handshake(ctx, p)
	}
	if err != nil && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		o.checker.check(p)
		err = context.DeadlineExceeded
	}
	if err != nil {
		return nil, fmt.Errorf("opening a stream: %w", err)
	}
	return s, nil
}

// connect dials a peer, and if that fails asks the DHT where it is now.
func (o *streamOpener) connect(ctx context.Context, p peer.ID) error {
	if o.book.connected(p) {
		return o.dialer.dial(ctx, p) // This only notes the use, or returns a refusal.
	}
	tried := o.host.Peerstore().Addrs(p)
	err := o.dialer.dial(ctx, p)
	if err == nil {
		o.progress(p, nil)
		return nil
	}
	// No search finds a client, and a limit is no sign of a new address.
	if _, full := errors.AsType[*refusal](err); full || ctx.Err() != nil || atOwnLimit(err) || o.admission.isClient(p) {
		return err
	}
	searchTimeout := min(max(minAddressSearch, o.kad.latency.slowAfter()), contract.LookupTimeout)
	if len(tried) == 0 {
		searchTimeout = contract.LookupTimeout
	}
	searching, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	(&walk{kad: o.kad, key: contract.Key(p), width: lookupWidth, missing: p}).run(searching)

	untried := func(a multiaddr.Multiaddr) bool { return !slices.ContainsFunc(tried, a.Equal) }
	if o.book.connected(p) || slices.ContainsFunc(o.host.Peerstore().Addrs(p), untried) {
		return o.dialer.dial(ctx, p)
	}
	return err
}

// handshake opens a stream and waits for the receiver to accept it, which also
// measures the round trip.
func (o *streamOpener) handshake(ctx context.Context, p peer.ID) (network.Stream, error) {
	s, err := o.host.NewStream(network.WithNoDial(ctx, "dialled"), p, o.protocol)
	if err != nil {
		return nil, err
	}
	stop := resetWhenDone(ctx, s)
	began := time.Now()
	var answer [1]byte
	_, err = io.ReadFull(s, answer[:])
	if !stop() {
		return nil, ctx.Err()
	}
	if err == nil && answer[0] != streamAccepted {
		err = fmt.Errorf("the peer answered with byte %d", answer[0])
	}
	if err != nil {
		_ = s.Reset()
		return nil, err
	}
	o.host.Peerstore().RecordLatency(p, time.Since(began))
	return s, nil
}
