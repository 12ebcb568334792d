package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/lifecycle"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
)

// ballast is never touched, and only makes Go wait for that much more garbage. A node's
// live heap is so small that it would be collected every few thousand events, and a higher
// GOGC would cost a node with a large heap too much.
const ballast = 24 << 20

// server is a running node, with its host, data directory, monitor and gateway.
type server struct {
	nodeSettings
	undo    lifecycle.Cleanups
	dir     *dataDir     // nil without --data
	book    *addressBook // empty without --data
	monitor *monitor     // nil without --metrics
	gateway *httpServer  // nil without --http
	host    host.Host
	node    *smartpubsub.Node
}

// runServer runs a node until ctx ends or the node fails. After a failure of
// the disk it closes nothing: to its peers that is a crash, which they survive.
func runServer(ctx context.Context, settings nodeSettings, out io.Writer) error {
	defer runtime.KeepAlive(make([]byte, ballast))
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
		result <- cmp.Or(err, s.undo.Run())
	}()
	return <-result
}

func (s *server) serve(ctx context.Context, out io.Writer, halt func(error)) error {
	if err := s.openData(halt); err != nil {
		return err
	}
	for _, step := range []func(context.Context) error{s.openMonitor, s.openGateway, s.openHost, s.reserveRelays, s.start} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	if s.gateway != nil {
		s.gateway.serve(s.node)
	}
	if _, err := fmt.Fprintln(out, strings.Join(peering.FullAddresses(s.host), "\n")); err != nil {
		return err
	}
	s.Logger.Info("the node is ready", "id", s.host.ID(), "network", s.Network)
	select {
	case <-ctx.Done():
		s.Logger.Info("handing over and stopping")
		if s.gateway != nil {
			s.gateway.close() // Its clients turn to other nodes while this one hands over.
		}
		s.handOver()
		return nil
	case <-s.node.Done():
		return fmt.Errorf("the node has stopped: %w", s.node.Err())
	}
}

// handOver gives the logs to other nodes, until --stop-timeout or a second signal.
func (s *server) handOver() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ctx, cancel := context.WithTimeoutCause(ctx, s.stopTimeout, errors.New("--stop-timeout has passed"))
	defer cancel()
	err := s.node.HandOver(ctx, func(now smartpubsub.Storage) {
		s.Logger.Info("handing over", "logs", now.Logs, "left", now.Unchecked)
	})
	if err != nil {
		s.Logger.Warn("stopping with logs that may have too few copies; keep the data directory", "error", err)
	}
}

func (s *server) openData(halt func(error)) (err error) {
	if s.data == "" {
		return nil
	}
	if s.dir, err = openDataDir(s.data, s.Logger, halt); err != nil {
		return err
	}
	s.undo.Add(s.dir.close)
	s.book = loadAddressBook(s.dir.file(peersFile), s.Network, s.Logger)
	s.Options = append(s.Options, smartpubsub.WithDatastore(s.dir.store))
	return nil
}

func (s *server) openMonitor(context.Context) (err error) {
	if s.metrics == "" {
		return nil
	}
	if s.monitor, err = listenMonitor(s.metrics, s.Logger); err != nil {
		return err
	}
	s.undo.Add(s.monitor.close)
	s.Options = append(s.Options, smartpubsub.WithMetrics(s.monitor.registry))
	return nil
}

func (s *server) openGateway(ctx context.Context) (err error) {
	if s.http == nil {
		return nil
	}
	if s.gateway, err = s.http.listen(ctx, s.Logger); err != nil {
		return err
	}
	s.undo.Add(func() error {
		s.gateway.close()
		return nil
	})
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
	if s.host, err = p2p.NewHost(s.limits, append(options, libp2p.PrivateNetwork(s.Psk))...); err != nil {
		return err
	}
	s.undo.Add(s.host.Close)
	s.Logger.Info("limits", "max_clients", s.limits.Clients, "max_clients_per_address", s.limits.ClientsPerAddress, "max_servers", s.limits.Servers)
	if s.book.Listening, err = peering.Listen(s.host, s.listen, s.book.Listening, s.Logger); err != nil {
		return err
	}
	if s.relayService {
		service, err := relay.New(s.host, relay.WithResources(relayResources(s.limits)))
		if err != nil {
			return fmt.Errorf("--relay-service: %w", err)
		}
		s.undo.Add(service.Close)
	}
	return nil
}

func (s *server) reserveRelays(ctx context.Context) error {
	for _, p := range s.relays {
		r := &reservation{host: s.host, relay: p, log: s.Logger}
		if err := r.renew(ctx); err != nil {
			return fmt.Errorf("--relay: %w", err)
		}
		s.undo.Add(lifecycle.Background(r.maintain))
	}
	return nil
}

// start starts the Node, and waits until it has joined. Old peers that answer
// count as bootstrap peers, so that it does not first act as a network of one.
func (s *server) start(ctx context.Context) (err error) {
	s.Bootstrap = slices.DeleteFunc(s.Bootstrap, func(p peer.AddrInfo) bool { return p.ID == s.host.ID() })
	founder, rejoining := len(s.Bootstrap) == 0, len(s.book.Peers) > 0
	if len(s.announce) > 0 || len(s.relays) > 0 {
		s.Options = append(s.Options, smartpubsub.WithServerMode())
	}
	answered := dialPeers(ctx, s.host, s.book.Peers, firstDialTimeout)
	for _, p := range answered {
		s.Bootstrap = peering.AddPeer(s.Bootstrap, p)
	}
	if founder && rejoining && len(answered) == 0 {
		s.Logger.Warn("no old peer answers; working alone until one does", "peers", len(s.book.Peers))
	}
	if s.node, err = s.StartNode(s.host, &s.undo); err != nil {
		return err
	}
	if s.monitor != nil {
		s.monitor.serve(s.node)
	}
	if s.dir != nil {
		s.book.save()
		s.undo.Add(lifecycle.Background(func(ctx context.Context) { s.book.maintain(ctx, s.host) }))
	}
	err = s.Join(ctx, s.node)
	if rejoining && !s.StrictTimeout && errors.Is(err, peering.ErrNotJoined) {
		// The node has been in this network before, so its addresses are no typing
		// mistake. After a power cut its peers may simply start later than it does.
		s.Logger.Warn("waiting for a bootstrap peer or an old peer", "error", err)
		return s.node.Join(ctx)
	}
	return err
}
