package nettest

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ipfs/go-datastore/query"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
)

const (
	soakNodes = 30
	// The first soakStableNodes nodes are never stopped, so that a leak can add up.
	soakStableNodes = 10
	// soakFaults is the default f: so many nodes may be down together.
	soakFaults         = 2
	soakDowntime       = 3 * time.Second
	soakRest           = 6 * time.Second
	soakRetentionBytes = 2 * smartpubsub.MaxPayload
	// From soakFlatAfter a run is long enough to judge growth: the median of its
	// last third may be soakGrowth times that of its middle third.
	soakFlatAfter = 6 * time.Minute
	soakGrowth    = 1.15
)

type soak struct {
	rand         *rand.Rand
	retention    time.Duration
	bootstrap    []peer.AddrInfo
	dir          string
	participants []*participant
	checker      deliveryChecker
	publishers   sync.WaitGroup
	over         chan struct{}

	crashes, exits, identities, rendezvous int
}

// sample is the size of all nodes together, taken while all are up.
type sample struct {
	at     time.Duration
	values [len(measures)]float64
}

var measures = [...]string{"heap MiB", "goroutines", "files MiB", "data MiB"}

func TestSoak(t *testing.T) {
	text := os.Getenv("SMARTPUBSUB_SOAK")
	if text == "" {
		t.Skip("set SMARTPUBSUB_SOAK to a duration, such as 15m")
	}
	length := must(time.ParseDuration(text))(t)
	seed := rand.Uint64()
	t.Logf("seed %d, which chooses the faults but can't replay their timing", seed)
	s := &soak{
		rand: rand.New(rand.NewPCG(seed, 0)), retention: min(max(length/10, 45*time.Second), 90*time.Second),
		dir: t.TempDir(), over: make(chan struct{}),
	}
	t.Cleanup(func() { s.each(s.participants, func(p *participant) { p.stop(t, true) }) })
	s.populate(t)

	var samples []sample
	for began := time.Now(); time.Since(began) < length; {
		s.churn(t)
		<-time.After(soakRest)
		samples = append(samples, s.sample(t, time.Since(began)))
	}
	close(s.over)
	s.publishers.Wait()
	s.checkDeliveries(t)
	if length >= soakFlatAfter {
		checkGrowth(t, samples, length)
	} else {
		t.Logf("growth is judged from %v on", soakFlatAfter)
	}
	s.profile(t)
}

func (s *soak) populate(t *testing.T) {
	for i := range soakNodes {
		p := &participant{soak: s, history: s.checker.addSubscriber(i % soakTopics), key: newKey(t), dir: filepath.Join(s.dir, fmt.Sprint(i))}
		s.participants = append(s.participants, p)
		if p.start(t); i < 3 {
			s.bootstrap = append(s.bootstrap, p.AddrInfo())
		}
	}
	for _, p := range s.participants {
		p.startPublishing()
	}
}

// noteStart logs a slow start, which is a sign of the machine's load or of a defect.
func (*soak) noteStart(t *testing.T, s *participant, joining, subscribing time.Duration) {
	if joining+subscribing > soakDowntime {
		t.Logf("node %d took %v to join, and %v to subscribe", s.history.id, joining.Round(time.Millisecond), subscribing.Round(time.Millisecond))
	}
}

func (*soak) each(participants []*participant, do func(*participant)) {
	var all sync.WaitGroup
	for _, p := range participants {
		all.Go(func() { do(p) })
	}
	all.Wait()
}

// churn stops up to f nodes together, and brings them back.
func (s *soak) churn(t *testing.T) {
	victims := s.victims(t)
	crash := map[*participant]bool{}
	for _, v := range victims {
		if crash[v] = s.rand.IntN(3) > 0; crash[v] {
			s.crashes++
		} else {
			s.exits++
		}
	}
	s.each(victims, func(v *participant) { v.stop(t, crash[v]) })
	<-time.After(soakDowntime)
	for _, v := range victims {
		if s.rand.IntN(4) == 0 {
			s.identities++
			v.resetIdentity(t)
		}
		v.start(t)
		v.startPublishing()
	}
}

// victims chooses up to f nodes to stop. Half the time it makes sure of a rendezvous.
func (s *soak) victims(t *testing.T) []*participant {
	participants := slices.Clone(s.participants[soakStableNodes:])
	s.rand.Shuffle(len(participants), func(i, j int) { participants[i], participants[j] = participants[j], participants[i] })
	leads := func(p *participant) bool { return isRendezvous(must(p.Status(context.Background()))(t)) }
	if i := slices.IndexFunc(participants, leads); i >= 0 && s.rand.IntN(2) == 0 {
		participants[0], participants[i] = participants[i], participants[0]
	}
	participants = participants[:1+s.rand.IntN(soakFaults)]
	for _, p := range participants {
		if leads(p) {
			s.rendezvous++
		}
	}
	return participants
}

func (s *soak) sample(t *testing.T, at time.Duration) sample {
	const mib = 1 << 20
	runtime.GC()
	runtime.GC() // The second empties the pools.
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	now := sample{at, [...]float64{
		float64(memory.HeapAlloc) / mib, float64(runtime.NumGoroutine()), float64(s.fileBytes()) / mib, float64(s.dataBytes(t)) / mib,
	}}
	published, delivered, faults := s.checker.totals()
	line := fmt.Sprintf("%7v", at.Round(time.Second))
	for i, name := range measures {
		line += fmt.Sprintf("  %s %.1f", name, now.values[i])
	}
	t.Logf("%s  published %d  delivered %d  faults %d", line, published, delivered, len(faults))
	return now
}

// fileBytes passes over files that Pebble removes meanwhile.
func (s *soak) fileBytes() (total int64) {
	_ = filepath.WalkDir(s.dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				total += info.Size()
			}
		}
		return nil
	})
	return total
}

// dataBytes counts the keys and values that the nodes have not deleted.
func (s *soak) dataBytes(t *testing.T) (total int) {
	for _, p := range s.participants {
		for _, entry := range must(must(p.store.Query(t.Context(), query.Query{}))(t).Rest())(t) {
			total += len(entry.Key) + len(entry.Value)
		}
	}
	return total
}

func (s *soak) checkDeliveries(t *testing.T) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	missing := s.checker.missing()
	for end := time.Now().Add(s.retention); len(missing) > 0 && time.Now().Before(end); missing = s.checker.missing() {
		<-tick.C
	}
	published, delivered, faults := s.checker.totals()
	t.Logf("%d crashes and %d clean exits, %d of them of a rendezvous; %d came back with a new identity", s.crashes, s.exits, s.rendezvous, s.identities)
	t.Logf("%d events acknowledged, %d deliveries, %d lost, %d other faults", published, delivered, len(missing), len(faults))
	if delivered == 0 {
		t.Error("nothing was delivered")
	}
	for _, list := range [][]string{faults, missing} {
		for _, fault := range list[:min(len(list), 30)] {
			t.Error(fault)
		}
	}
}

func checkGrowth(t *testing.T, samples []sample, length time.Duration) {
	for i, name := range measures {
		var thirds [3][]float64
		for _, s := range samples {
			third := min(3*s.at/length, 2)
			thirds[third] = append(thirds[third], s.values[i])
		}
		if len(thirds[1]) == 0 {
			t.Fatal("the middle third has no sample")
		}
		middle, last := median(thirds[1]), median(thirds[2])
		t.Logf("%s: median %.1f in the middle third, %.1f in the last", name, middle, last)
		if last > soakGrowth*middle {
			t.Errorf("%s grew by %.0f%%", name, 100*(last/middle-1))
		}
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// profile records what the nodes hold while they still run; -artifacts keeps it.
func (*soak) profile(t *testing.T) {
	for _, name := range []string{"heap", "goroutine"} {
		f := must(os.Create(filepath.Join(t.ArtifactDir(), name+".pprof")))(t)
		check(t, pprof.Lookup(name).WriteTo(f, 0))
		check(t, f.Close())
	}
}
