package vizpub_test

import (
	"bytes"
	"fmt"
	"log"
	"time"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

// An overlay of your own needs a Tally for each node, and a function that
// describes the node.
func Example() {
	var recording bytes.Buffer
	collector, err := vizpub.NewCollector(&recording, vizpub.Header{Title: "two nodes"})
	if err != nil {
		log.Fatal(err)
	}
	var a, b vizpub.Tally
	collector.Add(a.Reporter("a", func() vizpub.State {
		return vizpub.State{Neighbours: []vizpub.Neighbour{{ID: "b", Topic: "surf", Kind: vizpub.LinkChild}}}
	}))
	collector.Add(b.Reporter("b", func() vizpub.State {
		return vizpub.State{Topics: []string{"surf"}, Filters: []string{"surf/price<=1500"}}
	}))

	a.Published("event-1", "surf/price=1050")
	a.Sent("event-1", "b")
	b.Received("event-1", "a", 1)
	b.Delivered("event-1", "surf/price<=1500")

	if err := collector.Collect(time.Now()); err != nil {
		log.Fatal(err)
	}
	if err := collector.Close(); err != nil {
		log.Fatal(err)
	}

	reader, err := vizpub.NewReader(&recording)
	if err != nil {
		log.Fatal(err)
	}
	record, err := reader.Next()
	if err != nil {
		log.Fatal(err)
	}
	for _, n := range record.Interval.Nodes {
		fmt.Println(n.ID, n.State.Filters, len(n.Traffic.Publications))
	}
	// Output:
	// a [] 2
	// b [surf/price<=1500] 2
}
