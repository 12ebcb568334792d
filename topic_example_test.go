package smartpubsub_test

import (
	"context"
	"fmt"
	"log"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
)

// With one allowed publisher and open requests, anyone can write and all
// subscribers see one sequence.
func ExampleNode_CreateTopic() {
	ctx := context.Background()
	chair, stop := start()
	defer stop()
	member, stop := start(smartpubsub.WithBootstrap(chair.AddrInfo()))
	defer stop()

	created, err := chair.CreateTopic(ctx, smartpubsub.TopicSpec{
		Name:              "minutes",
		AllowedPublishers: smartpubsub.PeerList{Enabled: true, Peers: []peer.ID{chair.ID()}},
		RequestToPublish:  smartpubsub.PeerList{Enabled: true},
	})
	if err != nil {
		log.Fatal(err)
	}
	topic, err := member.OpenTopic(ctx, created.ID())
	if err != nil {
		log.Fatal(err)
	}
	sub, err := topic.Subscribe(ctx)
	if err != nil {
		log.Fatal(err)
	}
	for _, text := range []string{"proposed", "carried"} {
		if _, err := topic.Publish(ctx, smartpubsub.Draft{Payload: []byte(text)}); err != nil {
			log.Fatal(err)
		}
	}

	event, err := sub.Next(ctx)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, by the member: %t, through the chair: %t\n", event.Payload, event.Author == member.ID(), event.Publisher == chair.ID())

	history, err := topic.History(ctx, smartpubsub.Walk{})
	if err != nil {
		log.Fatal(err)
	}
	for _, event := range history.Events {
		fmt.Printf("%s, parents: %d\n", event.Payload, len(event.Parents))
	}
	// Output:
	// proposed, by the member: true, through the chair: true
	// proposed, parents: 0
	// carried, parents: 1
}
