package overlay_test

import (
	"math"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// watcher is a node that runs Links alone.
type watcher struct {
	*sim.Node
	*overlay.Links
	resets, downs int
	lag           time.Duration
	// lostPings counts the pings that say Lost, of which the first few go unanswered.
	lostPings, unanswered int
}

// loaded is an Env whose machine is as busy as its watcher says.
type loaded struct {
	overlay.Env
	*watcher
}

func (l loaded) Lag() time.Duration { return l.lag }

func (w *watcher) Reset(overlay.ID) { w.resets++ }
func (w *watcher) Down(overlay.ID)  { w.downs++ }
func (w *watcher) Flush()           {}

func (w *watcher) Prepare(from overlay.ID, msgs []*wire.Message) func() {
	return func() {
		for _, m := range msgs {
			w.Heard(from)
			if link := m.GetLink(); link.GetPing() && link.GetLost() {
				if w.lostPings++; w.lostPings <= w.unanswered {
					continue
				}
			}
			w.Receive(from, m.GetLink())
		}
	}
}

// pair returns two nodes, of which a watches b.
func pair() (net *sim.Network, a, b *watcher) {
	net = sim.New(sim.Config{})
	a, b = &watcher{Node: net.Add(sim.NodeConfig{})}, &watcher{Node: net.Add(sim.NodeConfig{})}
	for _, w := range []*watcher{a, b} {
		w.Start(func(env overlay.Env) overlay.Handler {
			w.Links = overlay.NewLinks(loaded{env, w}, w)
			var tick func()
			tick = func() {
				w.Watch(b.ID())
				w.Tick()
				env.After(overlay.TickInterval, tick)
			}
			tick()
			return w
		})
	}
	net.RunFor(10 * time.Second)
	return net, a, b
}

func TestACrashIsNoticedAtOnceIfLoudAndInSecondsIfSilent(t *testing.T) {
	for silent, limit := range map[bool]time.Duration{false: 200 * time.Millisecond, true: 3600 * time.Millisecond} {
		net, a, b := pair()
		b.Crash(silent)
		if a.downs != 0 || !net.RunUntil(func() bool { return a.IsDown(b.ID()) }, limit) {
			t.Errorf("silent %v: not down after %v of simulated time, or down before", silent, limit)
		}
	}
}

func TestABrokenStreamResetsBothEndsAndDownsNeither(t *testing.T) {
	net, a, b := pair()
	net.BreakStream(a.Node, b.Node)
	if net.RunFor(10 * time.Second); a.resets != 1 || b.resets != 1 || a.downs+b.downs != 0 {
		t.Errorf("resets %d and %d, downs %d", a.resets, b.resets, a.downs+b.downs)
	}
}

func TestAPeerThatWasGivenUpIsFoundAgainAndTold(t *testing.T) {
	net, a, b := pair()
	net.Partition([]*sim.Node{a.Node})
	net.RunFor(10 * time.Minute)
	net.Heal()
	if net.RunFor(30 * time.Second); a.downs != 1 || a.IsDown(b.ID()) || b.resets == 0 {
		t.Errorf("%d downs, still down %v, %d resets at the other end", a.downs, a.IsDown(b.ID()), b.resets)
	}
}

func TestAnOverloadedNodeWaitsLongerForItsPeers(t *testing.T) {
	net, a, b := pair()
	a.lag = time.Second
	b.SetDelay(10*time.Second, 0)
	if net.RunFor(time.Minute); a.downs != 0 {
		t.Error("a slow peer was given up")
	}
	b.Crash(true)
	if net.RunFor(2 * time.Minute); a.downs != 1 {
		t.Error("a dead peer was never given up")
	}
}

func TestAPeerIsNotGivenUpWhileALongMessageCrosses(t *testing.T) {
	net, a, b := pair()
	b.Crash(true) // No message comes, as if all were queued behind that one.
	for range 30 {
		net.RunFor(time.Second)
		a.Progress(b.ID())
	}
	if a.downs != 0 || !a.Crossing(b.ID()) || !net.RunUntil(func() bool { return a.IsDown(b.ID()) }, 4*time.Second) {
		t.Error("it was given up meanwhile, or not afterwards")
	}
}

// stream has data cross for a time, with a whole message in each second or none.
func stream(net *sim.Network, a, b *watcher, seconds int, messages bool) {
	for range seconds {
		if net.RunFor(time.Second); messages {
			a.Heard(b.ID())
		}
		a.Progress(b.ID())
	}
}

func TestABusyLinkIsMendedThoughTheAnswerToItsPingWasLost(t *testing.T) {
	net, a, b := pair()
	b.unanswered = 1
	a.Broken(b.ID())
	if stream(net, a, b, 10, true); a.resets != 1 || a.downs != 0 {
		t.Errorf("%d resets, %d downs", a.resets, a.downs)
	}
}

// Each of those pings has the peer send again all that is not acknowledged.
func TestASlowLinkIsNotToldOfOneLossOverAndOver(t *testing.T) {
	for messages, most := range map[bool]int{false: 1, true: 4} {
		net, a, b := pair()
		b.unanswered = math.MaxInt // The pings or their answers wait behind the data.
		a.Broken(b.ID())
		if stream(net, a, b, 100, messages); b.lostPings > most || a.downs != 0 {
			t.Errorf("with messages %v: %d pings, %d downs", messages, b.lostPings, a.downs)
		}
	}
}
