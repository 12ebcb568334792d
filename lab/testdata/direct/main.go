// Command direct is a variant and a scenario from outside the project. Copy it into a
// module of your own, and try:
//
//	go run . compare --scenario ticker --variants tracked,direct,leaky --html direct.html
package main

import (
	"context"
	"fmt"

	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/labmain"
	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func main() {
	labmain.Main(lab.Builtin().
		WithVariant(lab.Variant{Name: "direct", About: "the publisher sends to everyone", Start: start, Promises: lab.Promises{Complete: true, Once: true}}).
		WithVariant(lab.Variant{Name: "leaky", About: "direct, but it drops one event", Start: startLeaky}).
		WithScenario(lab.Scenario{Name: "ticker", About: "one feed of prices", Nodes: 8, Events: 100, Rate: 100, Write: ticker}))
}

// ticker has node 0 publish rising prices. Node n wants those from n-1 on.
func ticker(d *lab.Draft) {
	for node := 1; node < d.Nodes; node++ {
		d.Subscribe(node, price(">=", node-1), 0)
	}
	for i := range d.Events {
		d.Publish(0, price("=", i))
	}
}

func price(operator string, value int) predicate.Predicate {
	return predicate.MustParse(fmt.Sprint("ticker/price", operator, value))
}

// leaky claims to have published the price 1, and doesn't.
type leaky struct{ lab.Client }

func startLeaky(ctx context.Context, site lab.Site) (lab.Client, error) {
	client, err := start(ctx, site)
	return leaky{client}, err
}

func (l leaky) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) error {
	if attributes.String() == price("=", 1).String() {
		return nil
	}
	return l.Client.Publish(ctx, attributes, payload)
}
