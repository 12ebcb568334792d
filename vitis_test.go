package smartpubsub_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestVitisDeliversInOrderAmongServersAndClients(t *testing.T) {
	t.Parallel()
	ctx, nodes := patient(t), cluster(t, 5, smartpubsub.WithVitis())
	client := func() *smartpubsub.Node {
		return nodeOn(t, loopbackHost(t), smartpubsub.WithVitis(), smartpubsub.WithClientMode(), smartpubsub.WithBootstrap(nodes[0].AddrInfo()))
	}
	var subs []*smartpubsub.Subscription
	for _, n := range []*smartpubsub.Node{nodes[1], nodes[4], client()} {
		subs = append(subs, must(n.Subscribe(ctx, predicate.MustParse("surf/price<50")))(t))
	}
	author := client()
	var pending []*smartpubsub.Pending
	for price := 99; price >= 0; price-- {
		pending = append(pending, must(author.PublishAsync(ctx, predicate.MustParse(fmt.Sprint("bali/surf/price=", price)), nil))(t))
	}
	for _, p := range pending {
		must(p.Wait(ctx))(t)
	}
	if err := author.Close(); err != nil {
		t.Fatal(err)
	}
	for _, sub := range subs {
		for i, p := range pending[50:] {
			if e := must(sub.Next(ctx))(t); e.ID != must(p.Wait(ctx))(t) {
				t.Fatalf("event %d is %v", i, e.Attributes)
			}
		}
	}
}

func TestVitisWorksAloneAndRefusesBareRanges(t *testing.T) {
	t.Parallel()
	ctx, node := patient(t), cluster(t, 1, smartpubsub.WithVitis())[0]
	if _, err := node.Subscribe(ctx, predicate.MustParse("price<5")); !errors.Is(err, smartpubsub.ErrRefused) {
		t.Errorf("a bare range: %v", err)
	}
	sub := must(node.Subscribe(ctx, surf))(t)
	id := must(node.Publish(ctx, surf, make([]byte, smartpubsub.MaxPayload)))(t)
	if e := must(sub.Next(ctx))(t); e.ID != id {
		t.Errorf("got %v, want %v", e.ID, id)
	}
}
