package smartpubsub_test

import (
	"context"
	"fmt"
	"log"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func ExampleNode_OpenGroup() {
	ctx := context.Background()
	shop, stop := start()
	defer stop()
	surfer, stop := start(smartpubsub.WithBootstrap(shop.AddrInfo()), smartpubsub.WithRegion("Lisbon"), smartpubsub.WithCapacity(50))
	defer stop()

	group, err := shop.OpenGroup(ctx, predicate.MustParse("surf/price[0,5000]"))
	if err != nil {
		log.Fatal(err)
	}
	sub, err := surfer.JoinGroups(ctx, predicate.MustParse("surf/price<=1500"))
	if err != nil {
		log.Fatal(err)
	}
	for _, offer := range []string{"surf/price=2400", "surf/price=1050", "surf/price=9000"} {
		if _, err := group.Publish(ctx, predicate.MustParse(offer), nil); err != nil {
			fmt.Println(err)
		}
	}
	_ = group.Close()

	for event, err := range sub.Events(ctx) {
		if err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(event.Attributes)
		}
	}
	// Output:
	// outside the group's predicate: price: the event's price=9000 lies outside price[0,5000]
	// price=1050/surf
	// the group is closed
}
