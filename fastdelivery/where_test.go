package fastdelivery

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// joinShop has a new node take the events whose payload names one shop.
func (w *world) joinShop(o *outlet, config Config, shop int) *reader {
	r := &reader{node: w.add(config), room: unlimited}
	r.node.Do(func() {
		var err error
		r.subscription, err = r.node.JoinWhere(o.Name(), parse("orders"), predicate.MustParseWhere("shop = ?", shop), r)
		w.must(err)
	})
	w.await("an answer", r.answered)
	return r
}

// publishShops returns the IDs by shop.
func (o *outlet) publishShops(events, shops, padding int) [][]cid.Cid {
	ids := make([][]cid.Cid, shops)
	for n := range events {
		o.node.Do(func() {
			id, err := o.Publish(parse("orders"), fmt.Appendf(nil, `{"shop":%d,"pad":%q}`, n%shops, strings.Repeat("x", padding)), func(error) {})
			o.node.w.must(err)
			ids[n%shops] = append(ids[n%shops], id)
		})
	}
	return ids
}

func TestThePublisherAndItsHelperSendAMemberOnlyWhatItsExpressionMatches(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 1})
	o := w.add(Config{RegionLimit: 2}).open("orders", true)
	readers := []*reader{w.joinShop(o, Config{Capacity: 4}, 0)}
	for shop := 1; shop < 8; shop++ {
		readers = append(readers, w.joinShop(o, Config{}, shop))
	}
	w.RunFor(5 * time.Second)
	ids := o.publishShops(200, 20, 0)
	w.RunFor(5 * time.Second)
	for shop, r := range readers {
		if sent := r.node.peer.Counters.Received; !slices.Equal(r.got, ids[shop]) || shop > 0 && sent != 10 || sent > 80 {
			t.Errorf("shop %d was sent %d events and took %d, of which 10 match", shop, sent, len(r.got))
		}
	}
	if !slices.ContainsFunc(readers, func(r *reader) bool { return r.maxHops == 2 }) {
		t.Error("nobody was helped")
	}
}

func TestCatchingUpWithAnExpressionGoesOnOverSeveralTicks(t *testing.T) {
	w := newWorld(t, sim.Config{Seed: 1})
	o := w.add(Config{}).open("orders", true)
	r := w.joinShop(o, Config{}, 1)
	r.room = 0
	first := o.publishShops(4, 2, 600<<10) // The member pauses its stream.
	w.RunFor(5 * time.Second)
	second := o.publishShops(24, 12, 600<<10)
	w.RunFor(5 * time.Second)
	r.resume()
	w.RunFor(10 * time.Second)
	if sent := r.node.peer.Counters.Received; !slices.Equal(r.got, slices.Concat(first[1], second[1])) || sent != 4 || len(r.gapsAt) > 0 {
		t.Errorf("it was sent %d events and took %d, of which 4 match; gaps: %v", sent, len(r.got), r.gapsAt)
	}
}
