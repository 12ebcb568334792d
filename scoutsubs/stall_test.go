package scoutsubs_test

import (
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

func TestARendezvousWhoseBackupsHaveAllStalledAcknowledgesNothingAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 3)
	nodes := w.closest("surf")
	nodes[0].publishAll(1, "surf", nil)
	for _, n := range nodes[1:] {
		n.loses = func(_ overlay.ID, m *wire.Message) bool { return m.GetScout().GetHeld() != nil }
	}
	p := nodes[0].publish("surf", nil)
	if w.RunFor(2 * time.Minute); p.done {
		t.Fatalf("it answered with %v", p.err)
	}
	nodes[2].loses = nil
	w.awaitReceipts(p)
}

// mourner is a service that only counts the peers that its node gives up.
type mourner struct{ downs int }

func (m *mourner) Down(overlay.ID)         { m.downs++ }
func (*mourner) Receive(protocol.Inbound)  {}
func (*mourner) Flush()                    {}
func (*mourner) Tick()                     {}
func (*mourner) Reset(overlay.ID)          {}
func (*mourner) Leave() bool               { return true }
func (*mourner) Describe(*protocol.Status) {}

func TestAProcessThatWasFrozenReadsItsAnswersBeforeItGivesAPeerUp(t *testing.T) {
	t.Parallel()
	// The answer to a ping takes longer than a tick, so the tick is the first thing due.
	w := newWorld(t, sim.Config{Seed: 1, Delay: overlay.TickInterval}, tracked, 3)
	nodes, m := w.closest("surf"), &mourner{}
	nodes[0].publishAll(1, "surf", nil)
	nodes[0].Do(func() {
		nodes[0].peer.Register(m)
		nodes[0].peer.Links.Check(nodes[1].ID())
	})
	w.RunFor(time.Millisecond)
	nodes[0].Freeze(20 * time.Second)
	if w.RunFor(25 * time.Second); m.downs > 0 {
		t.Errorf("it gave up %d peers", m.downs)
	}
}

func TestABackupThatIsHeardButCannotHearHoldsUpNoReceiptForLong(t *testing.T) {
	t.Parallel()
	w := newWorld(t, sim.Config{Seed: 1}, tracked, 5)
	nodes := w.closest("surf")
	nodes[4].subscribe("surf").awaitReady()
	nodes[4].publishAll(1, "surf", nil)
	w.PartitionOneWay([]*sim.Node{nodes[1].Node})
	// It keeps talking, so the rendezvous never finds it quiet.
	var talk func()
	stop := func() {}
	talk = func() {
		nodes[1].Do(func() { nodes[1].peer.Send(nodes[0].ID(), &wire.Message{Body: &wire.Message_Link{Link: &wire.Link{}}}) })
		stop = w.After(overlay.TickInterval, talk)
	}
	talk()
	p := nodes[4].publish("surf", nil)
	if !w.RunUntil(func() bool { return p.done }, sim.ConnTimeout/2) {
		t.Error("the receipt waits for the connection to break")
	}
	stop()
	w.Heal()
	w.check()
}
