package main

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/predicate"
)

const protocol = "/direct/1"

type message struct {
	Attributes string
	Payload    []byte
}

// direct sends every event to every node, which filters it.
type direct struct {
	lab.Site
	mu   sync.Mutex
	subs []func(predicate.Predicate, []byte)
}

func start(_ context.Context, site lab.Site) (lab.Client, error) {
	d := &direct{Site: site}
	site.Host.SetStreamHandler(protocol, func(s network.Stream) {
		defer s.Close()
		var m message
		if json.NewDecoder(s).Decode(&m) != nil {
			return
		}
		if attributes, err := predicate.Parse(m.Attributes); err == nil {
			d.Received(s.Conn().RemotePeer(), m.Payload)
			d.match(attributes, m.Payload)
		}
	})
	return d, nil
}

func (d *direct) match(attributes predicate.Predicate, payload []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, sub := range d.subs {
		sub(attributes, payload)
	}
}

func (d *direct) Subscribe(_ context.Context, filter predicate.Predicate, deliver func([]byte)) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.subs = append(d.subs, func(attributes predicate.Predicate, payload []byte) {
		if filter.Matches(attributes) {
			deliver(payload)
		}
	})
	return nil
}

func (d *direct) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) error {
	d.match(attributes, payload)
	var sending sync.WaitGroup
	for node, p := range d.Peers {
		if node != d.Node {
			sending.Go(func() { d.send(ctx, p, message{attributes.String(), payload}) })
		}
	}
	sending.Wait()
	return nil
}

// send gives up on a peer that is down, and the oracle counts what that loses.
func (d *direct) send(ctx context.Context, to peer.AddrInfo, m message) {
	if d.Host.Connect(ctx, to) != nil {
		return
	}
	if s, err := d.Host.NewStream(ctx, to.ID, protocol); err == nil {
		defer s.Close()
		if json.NewEncoder(s).Encode(m) == nil {
			d.Sent(to.ID, m.Payload)
		}
	}
}

func (d *direct) Close() error { return nil }
