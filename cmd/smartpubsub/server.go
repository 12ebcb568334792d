package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub"
)

// server is the node command at work.
type server struct {
	nodeSettings
	undo    cleanups
	dir     *dataDir     // nil without --data
	book    *addressBook // empty without --data
	monitor *monitor     // nil without --metrics
	host    host.Host
	node    *smartpubsub.Node
}

// runServer runs a node until ctx ends or the node fails. After a failure of
// the disk it closes nothing: to its peers that is a crash, which they survive.
func runServer(ctx context.Context, settings nodeSettings, out io.Writer) error {
	result := make(chan error, 1)
	halt := func(err error) {
		result <- err
		select {}
	}
	go func() {
		s := &server{nodeSettings: settings, book: &addressBook{}}
		err := s.serve(ctx, out, halt)
		if ctx.Err() != nil && errors.Is(err, context.Canceled) {
			err = nil
		}
		result <- cmp.Or(err, s.undo.run())
	}()
	return <-result
}

func (s *server) serve(ctx context.Context, out io.Writer, halt func(error)) error {
	if err := s.openData(halt); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{s.openMonitor, s.openHost, s.reserveRelays, s.start} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	if _, err := fmt.Fprintln(out, strings.Join(fullAddresses(s.host), "\n")); err != nil {
		return err
	}
	s.logger.Info("the node is ready", "id", s.host.ID(), "network", s.network)
	select {
	case <-ctx.Done():
		s.logger.Info("handing over and stopping")
		return nil
	case <-s.node.Done():
		return fmt.Errorf("the node has stopped: %w", s.node.Err())
	}
}

func (s *server) openData(halt func(error)) (err error) {
	if s.data == "" {
		return nil
	}
	if s.dir, err = openDataDir(s.data, s.logger, halt); err != nil {
		return err
	}
	s.undo.add(s.dir.close)
	s.book = loadAddressBook(s.dir.file(peersFile), s.network, s.logger)
	s.options = append(s.options, smartpubsub.WithDatastore(s.dir.store))
	return nil
}

func (s *server) openMonitor(context.Context) (err error) {
	if s.metrics == "" {
		return nil
	}
	if s.monitor, err = listenMonitor(s.metrics, s.logger); err != nil {
		return err
	}
	s.undo.add(s.monitor.close)
	s.options = append(s.options, smartpubsub.WithMetrics(s.monitor.registry))
	return nil
}

func (s *server) openHost(context.Context) (err error) {
	relayed := relayedAddresses(s.relays)
	options := []libp2p.Option{libp2p.AddrsFactory(func(own []multiaddr.Multiaddr) []multiaddr.Multiaddr {
		if len(s.announce) > 0 {
			own = s.announce
		}
		return slices.Concat(own, relayed)
	})}
	if s.dir != nil {
		options = append(options, libp2p.Identity(s.dir.key))
	}
	if s.host, err = newHost(s.psk, options...); err != nil {
		return err
	}
	s.undo.add(s.host.Close)
	if s.book.Listening, err = listen(s.host, s.listen, s.book.Listening, s.logger); err != nil {
		return err
	}
	if s.relayService {
		service, err := relay.New(s.host, relay.WithInfiniteLimits())
		if err != nil {
			return fmt.Errorf("--relay-service: %w", err)
		}
		s.undo.add(service.Close)
	}
	return nil
}

func (s *server) reserveRelays(ctx context.Context) error {
	for _, p := range s.relays {
		r := &reservation{host: s.host, relay: p, log: s.logger}
		if err := r.renew(ctx); err != nil {
			return fmt.Errorf("--relay: %w", err)
		}
		s.undo.add(background(r.keep))
	}
	return nil
}

// start starts the Node, and waits until it has joined. Old peers that answer
// count as bootstrap peers, so that it does not first act as a network of one.
func (s *server) start(ctx context.Context) (err error) {
	s.bootstrap = slices.DeleteFunc(s.bootstrap, func(p peer.AddrInfo) bool { return p.ID == s.host.ID() })
	founder, member := len(s.bootstrap) == 0, len(s.book.Peers) > 0
	if len(s.announce) > 0 || len(s.relays) > 0 {
		s.options = append(s.options, smartpubsub.WithServerMode())
	}
	back := callPeers(ctx, s.host, s.book.Peers, firstCallTimeout)
	for _, p := range back {
		s.bootstrap = addPeer(s.bootstrap, p)
	}
	if founder && member && len(back) == 0 {
		s.logger.Warn("no old peer answers; working alone until one does", "peers", len(s.book.Peers))
	}
	if s.node, err = s.startNode(s.host, &s.undo); err != nil {
		return err
	}
	if s.monitor != nil {
		s.monitor.serve(s.node)
	}
	if s.dir != nil {
		s.book.save()
		s.undo.add(background(func(ctx context.Context) { s.book.keep(ctx, s.host) }))
	}
	err = s.join(ctx, s.node)
	if member && !s.impatient && errors.Is(err, errNotJoined) {
		// The addresses were right once. After a power cut, someone has to be first.
		s.logger.Warn("waiting for a bootstrap peer or an old peer", "error", err)
		return s.node.Join(ctx)
	}
	return err
}
