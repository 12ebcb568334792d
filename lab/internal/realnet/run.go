package realnet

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

	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/lab/internal/resources"
)

// joinsAtOnce keeps the handshakes of many hosts in one process from starving
// each other into timeouts.
const joinsAtOnce = 8

// cluster is the players of a run on real hosts, all in this process.
type cluster struct {
	*experiment.Experiment
	options   experiment.Options
	players   []*Player
	delivered atomic.Int64
}

// Run plays the experiment on real hosts in this process.
func Run(ctx context.Context, x *experiment.Experiment, options experiment.Options, recording *journal.Recording) (*oracle.Report, error) {
	c := &cluster{Experiment: x, options: options}
	defer c.close()
	if err := c.setUp(ctx, recording); err != nil {
		return nil, err
	}
	m := oracle.NewMatches(x.Plan)
	runtime.GC() // so that the set-up's garbage is not collected while we measure
	defer options.OpenWindow()()
	stopRecording := recording.Watch(ctx)
	usage, err := c.stream(ctx, m)
	if stopRecording(); err != nil {
		return nil, err
	}
	o, err := c.oracle(m, usage)
	if err != nil {
		return nil, err
	}
	recording.Owe(o)
	return o.Report(), nil
}

func (c *cluster) setUp(ctx context.Context, recording *journal.Recording) error {
	var peers []peer.AddrInfo
	for node := range c.Nodes {
		p, err := newPlayer(c.Experiment, node, net.IPv4(127, 0, 0, 1), recording, &c.delivered)
		if err != nil {
			return err
		}
		p.shared = true
		c.players, peers = append(c.players, p), append(peers, p.Addr())
	}
	if err := c.phase(ctx, "joining", joinsAtOnce, func(p *Player, ctx context.Context) error { return p.Join(ctx, peers) }); err != nil {
		return err
	}
	var mu sync.Mutex
	all := experiment.Notes{}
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
func (c *cluster) phase(ctx context.Context, name string, atOnce int, step func(*Player, context.Context) error) error {
	var done atomic.Int64
	defer clock.Repeat(ctx, 100*time.Millisecond, func() { c.options.ReportProgress(name, int(done.Load()), c.Nodes) })()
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

func (c *cluster) stream(ctx context.Context, m *oracle.Matches) (*resources.Usage, error) {
	pairs, meter, start := m.Pairs(), resources.NewMeter(c.bytesSent), time.Now()
	stop := clock.Repeat(ctx, resources.SampleEvery, func() {
		meter.Sample(time.Since(start))
		c.options.ReportProgress("delivering", int(c.delivered.Load()), pairs)
	})
	var playing sync.WaitGroup
	for _, p := range c.players {
		p.start.Store(&start) // before any event can reach it
	}
	for _, p := range c.players {
		playing.Go(func() { _ = p.Play(ctx, start) }) // the error is ctx's
	}
	playing.Wait()
	ending := oracle.NewEndDetector(c.Experiment, m, time.Since(start), func() bool {
		o, err := c.oracle(m, nil)
		return err == nil && o.AnyMissing()
	})
	for !ending.Over(time.Since(start), c.delivered.Load()) && clock.Sleep(ctx, 5*resources.SampleEvery) {
	}
	stop()
	return meter.Usage(), ctx.Err()
}

func (c *cluster) bytesSent() int64 {
	var total int64
	for _, p := range c.players {
		total += p.endpoint.uplink.sent.Load()
	}
	return total
}

func (c *cluster) oracle(m *oracle.Matches, usage *resources.Usage) (*oracle.Oracle, error) {
	logs := make([]*nodelog.Log, len(c.players))
	for node, p := range c.players {
		logs[node] = p.Log()
	}
	logs[0].Usage = usage
	return oracle.New(c.Experiment, m, logs)
}

// close silences all hosts first, or the last would work to repair the loss of
// the others.
func (c *cluster) close() {
	for _, p := range c.players {
		p.endpoint.end()
	}
	var closing sync.WaitGroup
	for _, p := range c.players {
		closing.Go(p.Close)
	}
	closing.Wait()
}
