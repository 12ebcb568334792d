package smartpubsub_test

import (
	"bytes"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/vizpub"
)

func TestMetricsCountUntilTheNodeCloses(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	node := nodeOn(t, loopbackHost(t), smartpubsub.WithMetrics(registry))
	must(node.Publish(patient(t), predicate.MustParse("surf"), nil))(t)
	if _, err := smartpubsub.New(loopbackHost(t), smartpubsub.WithMetrics(registry)); err == nil {
		t.Error("a second node took the same series")
	}
	published := 0.0
	for _, family := range must(registry.Gather())(t) {
		if family.GetName() == "smartpubsub_events_published_total" {
			published = family.GetMetric()[0].GetCounter().GetValue()
		}
	}
	if published != 1 {
		t.Errorf("published is %v, want 1", published)
	}
	if err := node.Close(); err != nil {
		t.Fatal(err)
	}
	nodeOn(t, loopbackHost(t), smartpubsub.WithMetrics(registry))
}

type deliveryCounter struct{ atomic.Int64 }

func (*deliveryCounter) Published(*event.Event)       {}
func (d *deliveryCounter) Delivered(event.Copy)       { d.Add(1) }
func (*deliveryCounter) Sent(peer.ID, *event.Event)   {}
func (*deliveryCounter) Received(peer.ID, event.Copy) {}
func (*deliveryCounter) Control(bool, int)            {}

func TestACollectorAndATracerBothSeeAnEvent(t *testing.T) {
	var (
		recording bytes.Buffer
		tracer    deliveryCounter
	)
	ctx, surf := patient(t), predicate.MustParse("surf")
	collector := must(vizpub.NewCollector(&recording, vizpub.Header{}))(t)
	node := nodeOn(t, loopbackHost(t), smartpubsub.WithCollector(collector))
	client := nodeOn(t, loopbackHost(t), smartpubsub.WithClientMode(), smartpubsub.WithBootstrap(node.AddrInfo()),
		smartpubsub.WithCollector(collector), smartpubsub.WithTracer(&tracer))
	sub := must(client.Subscribe(ctx, surf))(t)
	id := must(node.Publish(ctx, surf, nil))(t)
	must(sub.Next(ctx))(t)
	if err := collector.Collect(time.Now()); err != nil {
		t.Fatal(err)
	}
	steps := map[vizpub.Step]string{}
	nodes := must(must(vizpub.NewReader(&recording))(t).Next())(t).Interval.Nodes
	for _, n := range nodes {
		for _, p := range n.Traffic.Publications {
			if p.Event == id.String() {
				steps[p.Step] = n.ID
			}
		}
	}
	from, to := node.ID().String(), client.ID().String()
	if want := (map[vizpub.Step]string{vizpub.Published: from, vizpub.Sent: from, vizpub.Received: to, vizpub.Delivered: to}); !maps.Equal(steps, want) {
		t.Errorf("the steps are %v, want %v", steps, want)
	}
	if state := nodes[1].State; !slices.Equal(state.Filters, []string{"surf"}) || !slices.Contains(state.Neighbours, vizpub.Neighbour{ID: from, Topic: "surf", Kind: vizpub.LinkParent}) {
		t.Errorf("the client's state is %+v", state)
	}
	if got := tracer.Load(); got != 1 {
		t.Errorf("the tracer saw %d deliveries, want 1", got)
	}
}
