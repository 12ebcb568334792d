package realnet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/clock"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/lab/internal/resources"
)

// Player acts out one node's part of a plan on a real host. It needs no other
// player in its process. lab.Player gives the order of the calls.
type Player struct {
	x         *experiment.Experiment
	node      int
	part      plan.Part
	journal   *journal.Journal
	endpoint  *endpoint
	delivered *atomic.Int64
	// matching counts the pairs of event and own subscription that Drain waits for.
	matching int

	peers []peer.AddrInfo
	notes experiment.Notes
	// cursors has an entry for each subscription. The application keeps them through a crash.
	cursors []smartpubsub.Cursor

	start   atomic.Pointer[time.Time] // of the stream
	current *incarnation              // nil while down
	closing sync.WaitGroup            // counts the earlier incarnations that are still closing

	// shared is set if all players are in one process, which the run then measures.
	shared    bool
	meter     *resources.Meter
	stopMeter func()
}

// NewPlayer starts a node's host on a free port of an address of this machine.
// The recording may be nil.
func NewPlayer(x *experiment.Experiment, node int, ip net.IP, recording *journal.Recording) (*Player, error) {
	return newPlayer(x, node, ip, recording, new(atomic.Int64))
}

func newPlayer(x *experiment.Experiment, node int, ip net.IP, recording *journal.Recording, delivered *atomic.Int64) (*Player, error) {
	if x.Net != experiment.TCP || node < 0 || node >= x.Nodes {
		return nil, fmt.Errorf("there is no real node %d in an experiment of %d nodes on %s", node, x.Nodes, x.Net)
	}
	p := &Player{
		x: x, node: node, part: x.Parts[node], journal: journal.New(x, node, recording, delivered),
		delivered: delivered, notes: experiment.Notes{}, stopMeter: func() {},
	}
	p.cursors = make([]smartpubsub.Cursor, len(p.part.Subs))
	key, err := x.Key(node)
	if err == nil {
		p.endpoint, err = newEndpoint(key, ip, newUplink(x, node))
	}
	if err != nil {
		return nil, fmt.Errorf("node %d %w", node, err)
	}
	return p, nil
}

// Addr is where the other nodes find this one.
func (p *Player) Addr() peer.AddrInfo {
	return peer.AddrInfo{ID: p.x.IDs[p.node], Addrs: []multiaddr.Multiaddr{p.endpoint.listen}}
}

// now is negative before the stream.
func (p *Player) now() time.Duration {
	if start := p.start.Load(); start != nil {
		return time.Since(*start)
	}
	return -1
}

// Join starts the variant, and waits until it has joined. Peers holds every
// node's Addr, by number.
func (p *Player) Join(ctx context.Context, peers []peer.AddrInfo) error {
	if !p.shared {
		// Matching is done now, so that it is no part of the measured CPU time.
		m := oracle.NewMatches(p.x.Plan)
		for _, sub := range p.part.Subs {
			p.matching += m.EventsFor(sub)
		}
	}
	if !slices.EqualFunc(peers, p.x.IDs, func(a peer.AddrInfo, id peer.ID) bool { return a.ID == id }) {
		return errors.New("the addresses are not those of the experiment's nodes, in order")
	}
	if p.peers = peers; p.part.Absent {
		p.endpoint.switchOff()
		return nil
	}
	p.current = p.newIncarnation()
	return p.setUp(ctx, "joining", (*incarnation).join)
}

// setUp runs one phase before the stream.
func (p *Player) setUp(ctx context.Context, doing string, phase func(*incarnation, context.Context) error) error {
	if p.current == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, experiment.CallTimeout)
	defer cancel()
	if err := phase(p.current, ctx); err != nil {
		return fmt.Errorf("node %d %s: %w", p.node, doing, err)
	}
	return nil
}

// Prepare sets up what others will subscribe to, and returns notes for them.
func (p *Player) Prepare(ctx context.Context) (notes experiment.Notes, err error) {
	err = p.setUp(ctx, "preparing", func(inc *incarnation, ctx context.Context) (err error) {
		notes, err = inc.prepare(ctx)
		return err
	})
	return notes, err
}

// Subscribe makes the subscriptions that are in place before the first event.
// Notes holds the notes of all nodes.
func (p *Player) Subscribe(ctx context.Context, notes experiment.Notes) error {
	maps.Copy(p.notes, notes)
	return p.setUp(ctx, "subscribing", func(inc *incarnation, ctx context.Context) error { return inc.subscribeDue(ctx, 0) })
}

// Settle waits for the overlay to converge.
func (p *Player) Settle(ctx context.Context) error {
	if !clock.Sleep(ctx, p.x.SettleTime()) {
		return ctx.Err()
	}
	return p.setUp(ctx, "settling", func(inc *incarnation, ctx context.Context) error {
		if settler, ok := inc.client.(experiment.Settler); ok {
			return settler.Settle(ctx)
		}
		return nil
	})
}

// Play follows the timetable from start, which is the same for all players and
// not yet past. It returns when the node's last call has; subscriptions go on.
// What fails is written in the log: the only error is ctx's.
func (p *Player) Play(ctx context.Context, start time.Time) error {
	// A time from another process has no monotonic reading.
	now := time.Now()
	start = now.Add(start.Sub(now))
	p.start.Store(&start)
	if !clock.Sleep(ctx, -p.now()) {
		return ctx.Err()
	}
	if !p.shared {
		p.meter = resources.NewMeter(p.endpoint.uplink.sent.Load)
		p.stopMeter = clock.Repeat(context.WithoutCancel(ctx), 5*resources.SampleEvery, func() { p.meter.Sample(p.now()) })
	}
	if inc := p.current; inc != nil {
		inc.calls.Go(func() { inc.play(0) })
	}
	for _, f := range p.x.Plan.Faults {
		if named := slices.Contains(f.Nodes, p.node); (named || f.Kind >= plan.Partition) && clock.Sleep(ctx, f.At-p.now()) {
			p.applyFault(f, named)
		}
	}
	if inc := p.current; inc != nil {
		defer context.AfterFunc(ctx, inc.end)()
		inc.calls.Wait()
	}
	return ctx.Err()
}

// applyFault applies a fault to this node. named says whether the fault lists it.
func (p *Player) applyFault(f plan.Fault, named bool) {
	switch {
	case f.Kind == plan.Crash && p.current != nil:
		p.stop()
		p.journal.Crashed()
	case f.Kind == plan.Start && p.current == nil:
		if err := p.endpoint.switchOn(); err != nil {
			p.journal.FailedToStart(err)
			return
		}
		inc := p.newIncarnation()
		p.current = inc
		inc.calls.Go(func() { inc.startInMidStream(f.At) })
	case f.Kind == plan.Partition:
		p.cutOff(f.Nodes, named)
	case f.Kind == plan.Heal:
		p.endpoint.heal()
	}
}

// cutOff cuts the node off from the other side.
func (p *Player) cutOff(side []int, inside bool) {
	cut := map[peer.ID]bool{}
	for node, id := range p.x.IDs {
		cut[id] = slices.Contains(side, node) != inside
	}
	p.endpoint.block(cut)
}

// stop ends the application, then the host, and only then the protocol, so that
// the messages with which the protocol leaves reach nobody, as in a crash.
func (p *Player) stop() {
	inc := p.current
	if inc != nil {
		inc.end()
		inc.probe.Stop()
		inc.readers.Wait()
	}
	p.endpoint.crash()
	p.current = nil
	if inc != nil {
		p.closing.Go(inc.close)
	}
}

// Drain waits until the node has every event that matches its subscriptions, or
// has had none for some seconds. Unlike a run in one process it can't know
// which of the others' events were skipped or failed.
func (p *Player) Drain(ctx context.Context) error {
	count, changed := p.delivered.Load(), p.now()
	for clock.Sleep(ctx, p.x.LingerTime()) && p.current != nil {
		if now := p.delivered.Load(); now != count {
			count, changed = now, p.now()
		} else if count >= int64(p.matching) || p.now()-changed >= min(p.x.LossTimeout(), 15*time.Second) {
			break
		}
	}
	return ctx.Err()
}

// Log returns what the node has seen, and what its process has consumed.
func (p *Player) Log() *nodelog.Log {
	log := p.journal.Snapshot()
	if p.stopMeter(); p.meter != nil {
		log.Usage = p.meter.Usage()
	}
	return log
}

// Close stops the node, with no handover since the experiment is over.
func (p *Player) Close() {
	p.stopMeter()
	p.endpoint.end()
	p.stop()
	p.endpoint.switchOff()
	p.closing.Wait()
}
