package smartpubsub_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// start runs a node on a new host on loopback.
func start(options ...smartpubsub.Option) (node *smartpubsub.Node, stop func()) {
	h, err := smartpubsub.NewHost(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		log.Fatal(err)
	}
	if node, err = smartpubsub.New(h, options...); err != nil {
		log.Fatal(err)
	}
	return node, func() {
		_ = node.Close()
		_ = h.Close()
	}
}

func Example() {
	ctx := context.Background()
	shop, stop := start()
	defer stop()
	surfer, stop := start(smartpubsub.WithBootstrap(shop.AddrInfo()))
	defer stop()

	sub, err := surfer.Subscribe(ctx, predicate.MustParse("surf/price<=1500"))
	if err != nil {
		log.Fatal(err)
	}
	for _, offer := range []string{"surf/hawaii/price=2400", "surf/bali/price=1050"} {
		if _, err := shop.Publish(ctx, predicate.MustParse(offer), []byte("two weeks")); err != nil {
			log.Fatal(err)
		}
	}
	event, err := sub.Next(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: %s\n", event.Attributes, event.Payload)
	// Output: bali/price=1050/surf: two weeks
}

func ExampleAfter() {
	ctx := context.Background()
	node, stop := start()
	defer stop()
	alerts := predicate.MustParse("alerts")

	sub, err := node.Subscribe(ctx, alerts)
	if err != nil {
		log.Fatal(err)
	}
	stored := sub.Cursor().String()
	_ = sub.Close()

	if _, err := node.Publish(ctx, alerts, []byte("while you were away")); err != nil {
		log.Fatal(err)
	}

	cursor, err := smartpubsub.ParseCursor(stored)
	if err != nil {
		log.Fatal(err)
	}
	if sub, err = node.Subscribe(ctx, alerts, smartpubsub.After(cursor)); err != nil {
		log.Fatal(err)
	}
	event, err := sub.Next(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", event.Payload)
	// Output: while you were away
}
