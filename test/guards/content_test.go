package guards

import (
	"testing"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast"
)

// Widening the filter on its way has the effect of a rendezvous that ignores it.
func TestASubscriptionMatchesAFetchedPageAgain(t *testing.T) {
	n := newNetwork(t, 6)
	nodes, began := n.around("surf"), n.Now()
	publisher, subscriber := nodes[4], nodes[5]
	must(publisher.publish("surf/height=1", "flat"))
	must(publisher.publish("surf/height=9", "high"))
	must(publisher.publish("surf", "unknown"))
	subscriber.rewrite = func(_ overlay.ID, m *wire.Message) {
		if fetch := m.GetScout().GetFetch(); fetch != nil {
			fetch.Filters = []string{"surf"}
		}
	}
	subscriber.subscribe("surf/height>5", pulsarcast.Start{Since: began}).expect("high")
	if got := subscriber.peer.Counters.Received; got != 3 {
		t.Errorf("the page held %d events, where the test needs all 3", got)
	}
}
