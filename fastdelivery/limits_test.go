package fastdelivery

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

func TestBusyGroupsShareTheNodesMemoryAndAQuietOneKeepsItsWindow(t *testing.T) {
	const memory = 2 * MinWindow
	w := newWorld(t, sim.Config{Seed: 1})
	n := w.add(Config{Window: MinWindow, Memory: memory})
	quiet := n.open("quiet", true)
	quiet.publish("quiet", 1000)
	outlets := []*outlet{quiet}
	for i := range 4 {
		outlets = append(outlets, n.open(fmt.Sprint("busy", i), true))
	}
	readers := w.crowd(outlets[1], 1, Config{}, "busy0")
	for range 16 {
		held := 0
		for i, o := range outlets[1:] {
			o.publish(fmt.Sprint("busy", i), 256<<10)
		}
		for _, o := range outlets {
			held += o.feed.size()
		}
		if w.RunFor(100 * time.Millisecond); held > memory+memory/64 {
			t.Fatalf("the windows hold %d bytes, where the limit is %d", held, memory)
		}
	}
	if w.exact(readers...); len(quiet.feed.entries) != 1 || outlets[4].feed.size() < memory/5 {
		t.Errorf("the quiet group keeps %d events, and a busy one %d bytes", len(quiet.feed.entries), outlets[4].feed.size())
	}
}

func TestClosingCountsTheMembersThatAreLeftBehind(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(*reader)
		want  int
	}{
		"all keep up": {func(*reader) {}, 0},
		"one leaves":  {func(r *reader) { r.node.quit() }, 0},
		"one dies":    {func(r *reader) { r.node.Crash(true) }, 1},
		"one stalls": {func(r *reader) {
			r.node.tamper = func(_ overlay.ID, m *wire.Message) bool { return m.GetGroup() == nil }
		}, 1},
	} {
		w, o := newGroup(t, 0)
		c.fault(w.crowd(o, 2, Config{}, "news")[0])
		o.publish("news/score=1", 1)
		closed := false
		o.node.Do(func() { o.Close(func() { closed = true }) })
		if w.await("the group to close", func() bool { return closed }); o.LeftBehind() != c.want {
			t.Errorf("%s: %d were left behind, want %d", name, o.LeftBehind(), c.want)
		}
	}
}

func TestAMemberWithAnExpressionCatchesUpWithABusyGroup(t *testing.T) {
	if testing.Short() || os.Getenv("SMARTPUBSUB_SLOW") == "" {
		t.Skip("reads 60 MiB of JSON; set SMARTPUBSUB_SLOW=1")
	}
	const size = 1000 << 10
	w := newWorld(t, sim.Config{Seed: 1})
	o := w.add(Config{}).open("orders", true)
	r := w.joinShop(o, Config{}, 0)
	r.room = 0
	want := o.publishShops(3, 1, size)[0] // The member pauses its stream.
	w.RunFor(time.Second)
	want = append(want, o.publishShops(12, 12, size)[0]...)
	r.resume()
	// In each tick the group gains more than catchUpWork, and the member must still gain on it.
	for range 3 {
		want = append(want, o.publishShops(16, 16, size)[0]...)
		w.RunFor(overlay.TickInterval)
	}
	if !slices.Equal(r.got, want) || len(r.gapsAt) > 0 {
		t.Errorf("it has %d of %d events, and the gaps %v", len(r.got), len(want), r.gapsAt)
	}
}
