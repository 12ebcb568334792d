package nettest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// Flood has each node keep ten events on their way for so long, each on a new name,
// which makes it search. It returns how many were begun, and leaves the last ones
// on their way.
func (a *Agent) Flood(length time.Duration, begun *int64) error {
	ctx, cancel := context.WithTimeout(context.Background(), length)
	defer cancel()
	var names atomic.Int64
	for _, node := range slices.Repeat(a.nodes, 10) {
		a.flood.Go(func() {
			for ctx.Err() == nil {
				if _, err := node.Publish(context.Background(), predicate.MustParse(fmt.Sprint("name", names.Add(1))), nil); err != nil {
					a.floodErr.Store(&err)
					return
				}
			}
		})
	}
	<-ctx.Done()
	*begun = names.Load()
	return nil
}

// Drain waits until all events of Flood are acknowledged.
func (a *Agent) Drain(struct{}, *struct{}) error {
	a.flood.Wait()
	if err := a.floodErr.Load(); err != nil {
		return *err
	}
	return nil
}

// Probe times an event from a random node to all.
func (a *Agent) Probe(_ struct{}, took *time.Duration) error {
	ctx, cancel := context.WithTimeout(context.Background(), hangTimeout)
	defer cancel()
	began, payload := time.Now(), fmt.Sprint("probe ", rand.Uint64())
	if _, err := a.nodes[rand.IntN(len(a.nodes))].Publish(ctx, surf, []byte(payload)); err != nil {
		return err
	}
	tick := time.NewTicker(time.Millisecond)
	defer tick.Stop()
	for ; ctx.Err() == nil; <-tick.C {
		a.mu.Lock()
		missing := slices.ContainsFunc(a.views, func(v View) bool { return !slices.Contains(v.Events, payload) })
		a.mu.Unlock()
		if *took = time.Since(began); !missing {
			break
		}
	}
	return ctx.Err()
}

// starve lets a process run for only a share of each tenth of a second, until stop.
func starve(pid int, share float64) (stop func()) {
	const period = 100 * time.Millisecond
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for on := time.Duration(share * float64(period)); ; {
			select {
			case <-done:
				return
			case <-time.After(on):
			}
			_ = syscall.Kill(pid, syscall.SIGSTOP)
			time.Sleep(period - on)
			_ = syscall.Kill(pid, syscall.SIGCONT)
		}
	})
	return sync.OnceFunc(func() { close(done); running.Wait() })
}

func TestANetworkRecoversFromOverload(t *testing.T) {
	hosts := slowRouter(t).sites(t, 1)[0].startAgent(t, "GOMAXPROCS=2")
	args := StartArgs{Listen: []string{fmt.Sprintf(string(overTCP), "127.0.0.1")}}
	args.Bootstrap = []peer.AddrInfo{ask[peer.AddrInfo](t, hosts, "Start", args)}
	for range sized(20, 100) - 1 {
		ask[peer.AddrInfo](t, hosts, "Start", args)
	}
	// median probes for a second, and at least five times.
	median := func() time.Duration {
		var took []time.Duration
		tick := time.NewTicker(100 * time.Millisecond)
		defer tick.Stop()
		for began := time.Now(); len(took) < 5 || time.Since(began) < time.Second; <-tick.C {
			took = append(took, ask[time.Duration](t, hosts, "Probe", struct{}{}))
		}
		slices.Sort(took)
		return took[len(took)/2]
	}
	usual := min(median(), median())

	stop := starve(hosts.pid, sized(0.05, 1.0/6)) // A sixth of two cores is a third of one.
	defer stop()
	sent := ask[int](t, hosts, "Flood", sized(5*time.Second, time.Minute))
	stop()
	ended := time.Now()
	drained := hosts.agent.Go("Agent.Drain", struct{}{}, new(struct{}), nil)
	for now := median(); fullSize && now > 2*usual && time.Since(ended) < hangTimeout; now = median() {
		t.Logf("after %v the latency is %v", time.Since(ended), now)
	}
	figure(t, fmt.Sprintf("the latency is within twice the usual %v after", usual), time.Since(ended), 15*time.Second)
	select {
	case <-drained.Done:
		check(t, drained.Error)
		t.Logf("all %d events are acknowledged after %v", sent, time.Since(ended))
	case <-testContext(t).Done():
		t.Error("events are still not acknowledged")
	}
}
