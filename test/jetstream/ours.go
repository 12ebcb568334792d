package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// ours is three `node --data` processes, and a client node for the publisher and for each subscriber.
type ours struct {
	load      load
	binary    string
	nodes     []peer.AddrInfo
	publisher *smartpubsub.Node
	closers   []func()
}

func (o *ours) start(ctx context.Context, s *servers) (err error) {
	var bootstrap []string
	for i := range serverCount {
		address, err := startNode(ctx, s, o.binary, append([]string{"--data", filepath.Join(s.dir, serverName(i))}, bootstrap...))
		if err != nil {
			return err
		}
		node, err := peer.AddrInfoFromString(address)
		if err != nil {
			return err
		}
		o.nodes, bootstrap = append(o.nodes, *node), append(bootstrap, "--bootstrap", address)
	}
	asRole(ctx, "publisher", func() { o.publisher, err = o.connect(ctx) })
	return err
}

// startNode returns a new node's address once the node is healthy.
func startNode(ctx context.Context, s *servers, binary string, flags []string) (address string, err error) {
	metrics, err := freeAddresses(1)
	if err != nil {
		return "", err
	}
	output, err := s.start(binary, append([]string{"node", "--metrics", metrics[0]}, flags...)...)
	if err != nil {
		return "", err
	}
	err = s.until(ctx, func() error {
		printed, err := os.ReadFile(output)
		if err != nil {
			return err
		}
		var joined bool
		if address, _, joined = strings.Cut(string(printed), "\n"); !joined {
			return errors.New("a node has not printed its address")
		}
		return checkHealth(ctx, metrics[0])
	})
	return address, err
}

func checkHealth(ctx context.Context, address string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+"/healthz", nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close() //nolint:errcheck // the status is all that is needed
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("a node's health is %s", response.Status)
	}
	return nil
}

// connect starts a client with a host of its own.
func (o *ours) connect(ctx context.Context) (*smartpubsub.Node, error) {
	host, err := smartpubsub.NewHost(libp2p.NoListenAddrs)
	if err != nil {
		return nil, err
	}
	node, err := smartpubsub.New(host, smartpubsub.WithBootstrap(o.nodes...), smartpubsub.WithClientMode())
	if err != nil {
		return nil, errors.Join(err, host.Close())
	}
	// The run is over by then, so a failure to close changes nothing.
	o.closers = append(o.closers, func() { _, _ = node.Close(), host.Close() })
	return node, node.Join(ctx)
}

func (o *ours) subscribe(ctx context.Context) (c *checker, err error) {
	asRole(ctx, "subscriber", func() { c, err = o.startSubscriber(ctx) })
	return c, err
}

func (o *ours) startSubscriber(ctx context.Context) (*checker, error) {
	node, err := o.connect(ctx)
	if err != nil {
		return nil, err
	}
	subscription, err := node.Subscribe(ctx, predicate.MustParse(topic))
	if err != nil {
		return nil, err
	}
	c := newChecker(o.load.attributes)
	go func() {
		for {
			// Closing the node ends the subscription.
			event, err := subscription.Next(context.Background())
			if err != nil {
				c.fail(err)
				return
			}
			c.deliver(event.Attributes.String(), event.Payload)
		}
	}()
	return c, nil
}

func (o *ours) publish(ctx context.Context, first, end int) (err error) {
	var data payload
	attributes := predicate.MustParse(topic)
	send := func(n int) (*smartpubsub.Pending, error) {
		if o.load.wide {
			attributes = predicate.MustParse(o.load.attributes(n))
		}
		return o.publisher.PublishAsync(ctx, attributes, data.of(n))
	}
	wait := func(pending *smartpubsub.Pending) error {
		_, err := pending.Wait(ctx)
		return err
	}
	asRole(ctx, "publisher", func() { err = pipeline(first, end, o.load.InFlight, send, wait) })
	return err
}

func (o *ours) close() {
	var closing sync.WaitGroup
	for _, closer := range o.closers {
		closing.Go(closer)
	}
	closing.Wait()
}

// asRole tags f, and the goroutines that it starts, in a CPU profile.
func asRole(ctx context.Context, role string, f func()) {
	pprof.Do(ctx, pprof.Labels("role", role), func(context.Context) { f() })
}
