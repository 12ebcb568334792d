package backup_test

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/sim"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
)

// fixture is a host on a simulated node, with f = 2 and ten other peers.
type fixture struct {
	*sim.Network
	host  *backup.Host
	peers []overlay.ID
}

func (fixture) Prepare(overlay.ID, []*wire.Message) func() { return func() {} }
func (fixture) Broken(overlay.ID)                          {}
func (fixture) Flush()                                     {}
func (fixture) Reset(overlay.ID)                           {}
func (fixture) Down(overlay.ID)                            {}

func newFixture() *fixture {
	f := &fixture{Network: sim.New(sim.Config{Seed: 1})}
	f.Add(sim.NodeConfig{}).Start(func(env overlay.Env) overlay.Handler {
		f.host = &backup.Host{Clock: env, Links: overlay.NewLinks(env, f), Logger: slog.New(slog.DiscardHandler), Replicas: 2}
		return f
	})
	for range 10 {
		f.peers = append(f.peers, f.Add(sim.NodeConfig{}).ID())
	}
	return f
}

// crash has the links give the peers up.
func (f *fixture) crash(peers ...overlay.ID) {
	for _, id := range peers {
		f.host.Links.Broken(id)
		f.host.Links.Broken(id)
	}
}

// update chooses backups, which have each confirmed as far as their place among the peers.
func (f *fixture) update(s *backup.Set[uint64]) {
	s.Update(f.host.Links.Alive(slices.Clone(f.peers)), 2, func(id overlay.ID) uint64 { return uint64(slices.Index(f.peers, id) + 1) })
}

func confirmed(n uint64) uint64 { return n }

func TestOnlyWhatTheDiskAndEveryBackupHoldIsAcknowledged(t *testing.T) {
	f := newFixture()
	s := backup.NewSet[uint64](f.host, slog.String("attribute", "a"))
	f.crash(f.peers[:2]...)
	f.update(&s)
	if slow, unsynced := s.Acknowledgeable(9, confirmed), s.Acknowledgeable(2, confirmed); slow != 3 || unsynced != 2 {
		t.Errorf("acknowledged %d and %d, want 3 and 2", slow, unsynced)
	}
}

func TestARootWhosePeersAllVanishAcknowledgesNothingForAWhile(t *testing.T) {
	f := newFixture()
	s := backup.NewSet[uint64](f.host, slog.String("attribute", "a"))
	f.update(&s)
	f.crash(f.peers...)
	f.update(&s)
	atOnce := s.Acknowledgeable(9, confirmed)
	if f.RunFor(31 * time.Second); atOnce != 0 || s.Acknowledgeable(9, confirmed) != 9 {
		t.Errorf("acknowledged %d at once and %d later, want 0 and 9", atOnce, s.Acknowledgeable(9, confirmed))
	}
}

func TestAStalledBackupIsReplacedAndLaterTakenBack(t *testing.T) {
	f := newFixture()
	s, began := backup.NewSet[uint64](f.host, slog.String("attribute", "a")), f.Now()
	f.update(&s)
	for _, step := range []struct {
		after time.Duration
		in    bool
	}{{9 * time.Second, true}, {2 * time.Second, false}, {31 * time.Second, true}} {
		f.RunFor(step.after)
		s.Tick(func(n uint64) (time.Time, bool) { return began, n == 1 })
		if f.update(&s); s.Has(f.peers[0]) != step.in || s.Len() != 2 {
			t.Fatalf("after %s the backups are %v", f.Now().Sub(began), s.Keys())
		}
	}
}

func TestATakeoverAsksAgainUntilEachPeerHasAnsweredCrashedOrStalled(t *testing.T) {
	f := newFixture()
	asked := map[overlay.ID]int{}
	takeover := backup.BeginTakeover(f.host, f.peers, func(id overlay.ID) { asked[id]++ })
	if len(asked) != 8 {
		t.Fatalf("asked %d peers, want 2f+4", len(asked))
	}
	for _, id := range f.peers[2:] {
		takeover.Finish(id)
	}
	f.crash(f.peers[0])
	began := f.Now()
	for takeover.Waiting() > 0 && f.Now().Sub(began) < time.Minute {
		f.RunFor(time.Second)
		takeover.Tick()
	}
	if took := f.Now().Sub(began); took != 10*time.Second || asked[f.peers[0]] != 1 || asked[f.peers[1]] != 3 {
		t.Errorf("took %s, and asked the dead peer %d times and the silent one %d", took, asked[f.peers[0]], asked[f.peers[1]])
	}
}

func TestClientsThatVanishDoNotHoldUpARootThatLacksABackup(t *testing.T) {
	f := newFixture()
	clients := f.peers[2:]
	f.peers = f.peers[:2]
	s := backup.NewSet[uint64](f.host, slog.String("attribute", "a"))
	f.update(&s)
	f.crash(clients...)
	f.crash(f.peers[0])
	if f.update(&s); !s.Short() || s.Acknowledgeable(9, confirmed) != 2 {
		t.Errorf("acknowledged %d, want 2", s.Acknowledgeable(9, confirmed))
	}
}
