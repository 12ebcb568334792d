package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// storm sends numbered messages among a few nodes through random faults.
type storm struct {
	net    *Network
	random *rand.Rand
	nodes  []*fake // the latest incarnations
	lives  []*fake // all of them
	sent   []sending
}

type sending struct {
	from *fake
	to   contract.ID
	at   time.Time
}

func runStorm(seed uint64) *storm {
	s := &storm{random: rand.New(rand.NewPCG(seed, 0))}
	s.net, s.nodes = cluster(Config{Seed: seed, Bucket: 1, Jitter: 30 * time.Millisecond, Bandwidth: 1e5}, 4)
	s.nodes = append(s.nodes, start(s.net.Add(NodeConfig{Client: true})))
	s.lives = slices.Clone(s.nodes)
	for range 400 {
		s.act()
		if s.random.IntN(2) == 0 {
			s.net.RunFor(time.Duration(s.random.Int64N(1 << (16 + s.random.IntN(20)))))
		}
	}
	s.net.Heal()
	for i := range s.nodes {
		s.revive(i)
	}
	s.net.RunFor(time.Minute)
	for _, a := range s.nodes { // A last message shows up any dead connection.
		for _, b := range s.nodes {
			s.send(a, b)
		}
	}
	s.net.RunFor(time.Minute)
	return s
}

func (s *storm) act() {
	i := s.random.IntN(len(s.nodes))
	a, b := s.nodes[i], s.nodes[s.random.IntN(len(s.nodes))]
	switch roll := s.random.IntN(60); {
	case roll < 2:
		a.Crash(roll == 0)
	case roll < 3:
		a.Stop()
	case roll < 5:
		s.net.Partition([]*Node{a.Node, b.Node})
	case roll < 8:
		s.net.Heal()
	case roll < 12:
		s.net.BreakStream(a.Node, b.Node)
		s.net.RunFor(0) // Broken must come before a can end.
	case roll < 22:
		s.revive(i)
	default:
		for range 1 + s.random.IntN(3) {
			s.send(a, b)
		}
	}
}

func (s *storm) revive(i int) {
	if !s.nodes[i].Up() {
		s.nodes[i] = start(s.nodes[i].Node)
		s.lives = append(s.lives, s.nodes[i])
	}
}

func (s *storm) send(a, b *fake) {
	a.Do(func() {
		a.env.Send(b.ID(), message(len(s.sent), s.random.IntN(500)))
		s.sent = append(s.sent, sending{a, b.ID(), s.net.Now()})
	})
}

func TestStreamsKeepOrderAndReportEveryLoss(t *testing.T) {
	lost, delivered := 0, 0
	for seed := range uint64(500) {
		s := runStorm(seed)
		arrived := map[int]time.Time{}
		last := map[[2]contract.ID]int{}
		for _, life := range s.lives {
			for _, got := range life.got {
				pair := [2]contract.ID{got.peer, life.ID()}
				if before, ok := last[pair]; ok && got.number <= before {
					t.Fatalf("seed %d: message %d came after %d", seed, got.number, before)
				}
				last[pair], arrived[got.number] = got.number, got.at
			}
		}
		for number := range s.sent {
			if _, ok := arrived[number]; ok {
				delivered++
			} else if lost++; !s.reported(number, arrived) {
				t.Fatalf("seed %d: message %d was lost in silence", seed, number)
			}
		}
		for _, node := range s.nodes {
			for _, l := range node.links.All() {
				if l.queued != 0 || l.head != nil || l.dial != nil {
					t.Fatalf("seed %d: a link is stuck with %d bytes", seed, l.queued)
				}
			}
		}
	}
	if lost < delivered/20 || delivered < lost/2 {
		t.Errorf("%d lost and %d delivered make a poor test", lost, delivered)
	}
}

// reported tells whether the sender of a lost message got Broken before any later
// message of its arrived, or else ended with none arriving.
func (s *storm) reported(number int, arrived map[int]time.Time) bool {
	m := s.sent[number]
	told := slices.IndexFunc(m.from.broken, func(b arrival) bool { return b.peer == m.to && !b.at.Before(m.at) })
	for later := number + 1; later < len(s.sent); later++ {
		if at, ok := arrived[later]; ok && s.sent[later].from == m.from && s.sent[later].to == m.to {
			return told >= 0 && !m.from.broken[told].at.After(at)
		}
	}
	return told >= 0 || !slices.Contains(s.nodes, m.from)
}

func TestOneSeedGivesOneRun(t *testing.T) {
	seen := map[uint64]bool{}
	for seed := range uint64(20) {
		a, b := runStorm(seed).net, runStorm(seed).net
		if a.Digest() != b.Digest() || a.BytesSent() != b.BytesSent() {
			t.Fatalf("seed %d gave two runs", seed)
		}
		if seen[a.Digest()] {
			t.Fatalf("seed %d has the digest of an earlier one", seed)
		}
		seen[a.Digest()] = true
	}
}
