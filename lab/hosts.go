package lab

import (
	"context"
	"maps"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"
)

// joinsAtOnce keeps the handshakes of many hosts in one process from starving
// each other into timeouts.
const joinsAtOnce = 8

// cast is a run on real hosts in this process.
type cast struct {
	*Experiment
	options   Options
	players   []*Player
	delivered atomic.Int64
}

func (x *Experiment) runOnHosts(ctx context.Context, options Options, recording *Recording) (*Report, error) {
	c := &cast{Experiment: x, options: options}
	defer c.close()
	if err := c.setUp(ctx, recording); err != nil {
		return nil, err
	}
	m := newMatches(x.Plan)
	runtime.GC() // of the set-up's garbage, which is no part of the window
	defer options.openWindow()()
	stopRecording := recording.Watch(ctx)
	usage, err := c.stream(ctx, m)
	if stopRecording(); err != nil {
		return nil, err
	}
	o, err := c.oracle(m, usage)
	if err != nil {
		return nil, err
	}
	recording.owe(o)
	return o.report(), nil
}

func (c *cast) setUp(ctx context.Context, recording *Recording) error {
	var peers []peer.AddrInfo
	for node := range c.Nodes {
		p, err := c.NewPlayer(node, net.IPv4(127, 0, 0, 1), recording)
		if err != nil {
			return err
		}
		p.shared, p.delivered = true, &c.delivered
		c.players, peers = append(c.players, p), append(peers, p.Addr())
	}
	if err := c.phase(ctx, "joining", joinsAtOnce, func(p *Player, ctx context.Context) error { return p.Join(ctx, peers) }); err != nil {
		return err
	}
	var mu sync.Mutex
	all := Notes{}
	err := c.phase(ctx, "preparing", c.Nodes, func(p *Player, ctx context.Context) error {
		notes, err := p.Prepare(ctx)
		mu.Lock()
		defer mu.Unlock()
		maps.Copy(all, notes)
		return err
	})
	if err != nil {
		return err
	}
	if err := c.phase(ctx, "subscribing", c.Nodes, func(p *Player, ctx context.Context) error { return p.Subscribe(ctx, all) }); err != nil {
		return err
	}
	return c.phase(ctx, "settling", c.Nodes, (*Player).Settle)
}

// phase has every player take a step, and stops at the first failure.
func (c *cast) phase(ctx context.Context, name string, atOnce int, step func(*Player, context.Context) error) error {
	var done atomic.Int64
	defer repeat(ctx, 100*time.Millisecond, func() { c.options.progress(name, int(done.Load()), c.Nodes) })()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, p := range c.players {
		group.Go(func() error {
			defer done.Add(1)
			if err := ctx.Err(); err != nil {
				return err
			}
			return step(p, ctx)
		})
	}
	return group.Wait()
}

func (c *cast) stream(ctx context.Context, m *matches) (*Usage, error) {
	pairs, meter, start := m.pairs(), newMeter(c.bytesSent), time.Now()
	stop := repeat(ctx, sampleEvery, func() {
		meter.sample(time.Since(start))
		c.options.progress("delivering", int(c.delivered.Load()), pairs)
	})
	var playing sync.WaitGroup
	for _, p := range c.players {
		p.start.Store(&start) // before any event can reach it
	}
	for _, p := range c.players {
		playing.Go(func() { _ = p.Play(ctx, start) }) // the error is ctx's
	}
	playing.Wait()
	ending := c.newEnding(m, time.Since(start), func() bool {
		o, err := c.oracle(m, nil)
		return err == nil && o.anyMissing()
	})
	for !ending.over(time.Since(start), c.delivered.Load()) && sleep(ctx, 5*sampleEvery) {
	}
	stop()
	return meter.usage(), ctx.Err()
}

func (c *cast) bytesSent() int64 {
	var total int64
	for _, p := range c.players {
		total += p.cable.sent.Load()
	}
	return total
}

func (c *cast) oracle(m *matches, usage *Usage) (*oracle, error) {
	logs := make([]*Log, len(c.players))
	for node, p := range c.players {
		logs[node] = p.Log()
	}
	logs[0].Usage = usage
	return c.newOracle(m, logs)
}

// close silences all hosts first, or the last would work to repair the loss of
// the others.
func (c *cast) close() {
	everyone := map[peer.ID]bool{}
	for _, id := range c.IDs {
		everyone[id] = true
	}
	for _, p := range c.players {
		if p.cable.cut.Store(&everyone); p.machine != nil {
			p.machine.off.Store(true)
		}
	}
	var closing sync.WaitGroup
	for _, p := range c.players {
		closing.Go(p.Close)
	}
	closing.Wait()
}
