package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
)

func TestTimersFireByTimeThenInTheOrderSet(t *testing.T) {
	net, random := New(Config{}), rand.New(rand.NewPCG(1, 1))
	began := net.Now()
	var delays []time.Duration
	var fired, want []int
	for i := range 5000 {
		d := time.Duration(random.IntN(300))
		delays = append(delays, d)
		cancel := net.After(d, func() {
			if fired = append(fired, i); net.Now().Sub(began) != d {
				t.Errorf("timer %d fired at the wrong time", i)
			}
		})
		if i%7 == 0 {
			cancel()
		} else {
			want = append(want, i)
		}
	}
	net.RunFor(time.Second)
	slices.SortStableFunc(want, func(a, b int) int { return int(delays[a] - delays[b]) })
	if !slices.Equal(fired, want) {
		t.Error("timers fired out of order")
	}
}

func TestRunUntilStopsAtTheConditionOrTheLimit(t *testing.T) {
	net := New(Config{})
	began, done := net.Now(), false
	net.After(time.Minute, func() { done = true })
	if net.RunUntil(func() bool { return done }, time.Second) || net.Now().Sub(began) != time.Second {
		t.Error("it did not stop at the limit")
	}
	if !net.RunUntil(func() bool { return done }, math.MaxInt64) || net.Now().Sub(began) != time.Minute {
		t.Error("it did not stop at the condition")
	}
}

func TestEndedIncarnationHasNoEffect(t *testing.T) {
	net, other, _ := pair(Config{})
	old := start(net.Add(NodeConfig{Durable: true}))
	ghost := func() { t.Error("a callback outlived its incarnation") }
	act := func(path string) {
		old.env.After(time.Second, ghost)
		old.env.Sync(ghost)
		old.env.Lookup(key(1), func([]contract.ID) { ghost() })
		old.env.Send(other.ID(), message(1, 0))
		old.env.Put(path, nil)
	}
	act("/before/a")
	old.Crash(false)
	old.Do(ghost)
	fresh := start(old.Node)
	act("/after/a")
	net.RunFor(time.Minute)
	other.wantNumbers(t)
	if fresh.env.Self() != old.env.Self() || len(load(fresh, "/after")) != 0 {
		t.Error("the key changed, or a late write was kept")
	}
}

func TestSignatureAndContactBelongToTheID(t *testing.T) {
	_, a, b := pair(Config{})
	signature, err := a.env.Sign([]byte("data"))
	if err != nil {
		t.Fatal(err)
	}
	if ok, err := a.env.PublicKey().Verify([]byte("data"), signature); !ok || !a.ID().MatchesPublicKey(a.env.PublicKey()) {
		t.Errorf("the signature or the ID does not fit the key: %v", err)
	}
	if id, ok := b.env.Learn(a.env.Contact(a.ID())); !ok || id != a.ID() {
		t.Errorf("learned %s from the contact of %s", id, a.ID())
	}
	for _, bad := range []*wire.Contact{nil, {}, {Id: []byte("junk")}} {
		if _, ok := b.env.Learn(bad); ok {
			t.Errorf("learned from %v", bad)
		}
	}
}

func load(f *fake, prefix string) []string {
	var pairs []string
	for key, value := range f.env.Load(prefix) {
		pairs = append(pairs, key+"="+string(value))
	}
	return pairs
}

func TestCrashKeepsSyncedWritesAndAPrefixOfTheRest(t *testing.T) {
	all := []string{"/log/0=v", "/log/1=v", "/log/2=v", "/log/3=v", "/log/4=v"}
	kept := map[int]bool{}
	for seed := range uint64(40) {
		net := New(Config{Seed: seed})
		f := start(net.Add(NodeConfig{Durable: true}))
		began, synced := net.Now(), false
		for i := range all {
			if i == 2 {
				f.env.Sync(func() { synced = true })
			}
			f.env.Put(fmt.Sprint("/log/", i), []byte("v"))
		}
		if !net.RunUntil(func() bool { return synced }, time.Second) || net.Now().Equal(began) {
			t.Fatalf("seed %d: Sync took no time, or never ended", seed)
		}
		f.Crash(true)
		got := load(start(f.Node), "/log")
		if len(got) < 2 || !slices.Equal(got, all[:len(got)]) {
			t.Fatalf("seed %d: kept %v", seed, got)
		}
		kept[len(got)] = true
	}
	if len(kept) != 4 {
		t.Errorf("kept prefixes of the lengths %v, want each from 2 to 5", kept)
	}
}

func TestStopKeepsAllWritesButOnlyOnADisk(t *testing.T) {
	for durable, want := range map[bool][]string{true: {"/log/a=1", "/log/b/c=1"}, false: nil} {
		f := start(New(Config{}).Add(NodeConfig{Durable: durable}))
		value := []byte("1")
		for _, path := range []string{"/log/b/c", "/log/gone", "/logs/x", "/log/a"} {
			f.env.Put(path, value)
		}
		value[0] = '2'
		f.env.Delete("/log/gone")
		before := load(f, "/log")
		f.Stop()
		if after := load(start(f.Node), "/log/"); !slices.Equal(before, want) || !slices.Equal(after, want) {
			t.Errorf("durable %v: loaded %v, then %v; want %v", durable, before, after, want)
		}
	}
}

func TestSyncsCompleteInOrder(t *testing.T) {
	for _, durable := range []bool{true, false} {
		net := New(Config{})
		f := start(net.Add(NodeConfig{Durable: durable}))
		var done []int
		for i := range 50 {
			f.env.Sync(func() { done = append(done, i) })
			net.RunFor(100 * time.Microsecond)
		}
		net.RunFor(time.Second)
		if !slices.Equal(done, upTo(50)) {
			t.Errorf("durable %v: completed as %v", durable, done)
		}
	}
}
