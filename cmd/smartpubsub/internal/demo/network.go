package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/lifecycle"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/peering"
	"github.com/smartpubsub/smartpubsub/pulsarcast/reporter"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

const recordEvery = 100 * time.Millisecond

// demoNetwork is real peers in one process.
type demoNetwork struct {
	peers     []*demoPeer       // the live ones, nodes first
	collector *vizpub.Collector // nil unless recording
	undo      lifecycle.Cleanups
	closing   sync.WaitGroup
}

type demoPeer struct {
	*smartpubsub.Node
	name string
	host host.Host
}

func newDemoNetwork(recording io.Writer) (d *demoNetwork, err error) {
	d = &demoNetwork{}
	if recording == nil {
		return d, nil
	}
	if d.collector, err = vizpub.NewCollector(recording, vizpub.Header{Title: "demo", Interval: recordEvery}); err != nil {
		return nil, err
	}
	d.undo.Add(d.collector.Close)
	d.undo.Add(lifecycle.Background(func(ctx context.Context) {
		collect := func() { _ = d.collector.Collect(time.Now()) } // Close reports it
		lifecycle.Every(ctx, recordEvery, collect)
		collect()
	}))
	return d, nil
}

// add starts a node or a client, and waits until it has joined.
func (d *demoNetwork) add(ctx context.Context, name string, client bool) (p *demoPeer, err error) {
	var (
		listen  []libp2p.Option
		options []smartpubsub.Option
		tracer  = reporter.NewTracer(nil)
	)
	if client {
		options = append(options, smartpubsub.WithClientMode())
	} else {
		listen = append(listen, libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	}
	if len(d.peers) > 0 {
		options = append(options, smartpubsub.WithBootstrap(d.peers[0].AddrInfo()))
	}
	if d.collector != nil {
		options = append(options, smartpubsub.WithTracer(tracer))
	}
	p = &demoPeer{name: name}
	if p.host, err = peering.NewHost(nil, listen...); err != nil {
		return nil, err
	}
	if p.Node, err = smartpubsub.New(p.host, options...); err != nil {
		_ = p.host.Close()
		return nil, err
	}
	d.peers = append(d.peers, p)
	if d.collector != nil {
		d.collector.Add(namedReporter{tracer.Reporter(p.ID(), p.trees), name})
	}
	return p, p.Join(ctx)
}

func (p *demoPeer) trees() []smartpubsub.TreeStatus {
	status, _ := p.Status(context.Background()) // a closed peer has none
	return status.Trees
}

type namedReporter struct {
	vizpub.Reporter
	name string
}

func (r namedReporter) State() vizpub.State {
	state := r.Reporter.State()
	state.Name = r.name
	return state
}

// pause gives each step an interval of its own in a recording.
func (d *demoNetwork) pause(ctx context.Context) {
	if d.collector != nil {
		select {
		case <-time.After(recordEvery):
		case <-ctx.Done():
		}
	}
}

// crashRendezvous cuts off the rendezvous of an attribute, and returns its name.
func (d *demoNetwork) crashRendezvous(attribute string) (string, error) {
	i := slices.IndexFunc(d.peers, func(p *demoPeer) bool {
		return slices.ContainsFunc(p.trees(), func(t smartpubsub.TreeStatus) bool {
			return t.Name == attribute && slices.Contains(t.Roles, "rendezvous")
		})
	})
	if i < 0 {
		return "", fmt.Errorf("no node is the rendezvous of %q", attribute)
	}
	victim := d.peers[i]
	d.peers = slices.Delete(d.peers, i, i+1)
	if d.collector != nil {
		d.collector.Remove(victim.ID().String())
	}
	err := victim.host.Close() // first, so that the Node can hand nothing over
	d.closing.Go(func() { _ = victim.Close() })
	return victim.name, err
}

func (d *demoNetwork) close() error {
	err := d.undo.Run()
	for _, p := range d.peers {
		d.closing.Go(func() { _, _ = p.Close(), p.host.Close() }) // they store nothing, so an error loses nothing
	}
	d.closing.Wait()
	return err
}
