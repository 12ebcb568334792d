package smartpubsub_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func ExampleWithVitis() {
	h, err := smartpubsub.NewHost(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = h.Close() }()
	node, err := smartpubsub.New(h, smartpubsub.WithVitis())
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = node.Close() }()

	// The overlay routes on surf, and the price is checked here.
	ctx := context.Background()
	sub, err := node.Subscribe(ctx, predicate.MustParse("surf/price<=1500"))
	if err != nil {
		log.Fatal(err)
	}
	for _, offer := range []string{"surf/price=1800", "surf/price=1050"} {
		if _, err := node.Publish(ctx, predicate.MustParse(offer), nil); err != nil {
			log.Fatal(err)
		}
	}
	event, err := sub.Next(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(event.Attributes)
	// Output: price=1050/surf
}
