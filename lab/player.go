package lab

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
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/smartpubsub/smartpubsub"
)

// Player acts out one node's part of a plan on a real host. It needs no other
// player in its process. Call these in order, from one goroutine, and let all
// players finish each before any goes on:
//
//	NewPlayer, then share Addr
//	Join
//	Prepare, then share the notes
//	Subscribe
//	Settle
//	Play
//	Drain
//	Log, and Close
//
// A node that is absent or has crashed makes the same calls.
type Player struct {
	matching int // pairs of event and own subscription, for Drain

	*journal
	cable   cable
	listen  multiaddr.Multiaddr
	peers   []peer.AddrInfo
	notes   Notes
	cursors []smartpubsub.Cursor // which the application keeps through a crash

	start   atomic.Pointer[time.Time] // of the stream
	machine *machine                  // nil while down
	life    *life                     // nil while down
	closing sync.WaitGroup            // of the clients of earlier lives

	shared    bool // the process is measured by the run, for all its players
	meter     *meter
	stopMeter func()
}

// NewPlayer starts a node's host on a free port of an address of this machine.
// The recording may be nil.
func (x *Experiment) NewPlayer(node int, ip net.IP, recording *Recording) (*Player, error) {
	if x.Net != TCP || node < 0 || node >= x.Nodes {
		return nil, fmt.Errorf("there is no real node %d in an experiment of %d nodes on %s", node, x.Nodes, x.Net)
	}
	p := &Player{journal: x.newJournal(node, recording, new(atomic.Int64)), notes: Notes{}, stopMeter: func() {}}
	p.cursors = make([]smartpubsub.Cursor, len(p.part.subs))
	var err error
	if p.listen, err = manet.FromNetAddr(&net.TCPAddr{IP: ip}); err != nil {
		return nil, fmt.Errorf("node %d listening on %v: %w", node, ip, err)
	}
	if err := p.switchOn(); err != nil {
		return nil, fmt.Errorf("node %d %w", node, err)
	}
	p.listen = p.machine.Network().ListenAddresses()[0]
	return p, nil
}

// switchOn takes the port of the last life, or any other if that is taken.
func (p *Player) switchOn() error {
	key, err := p.x.key(p.log.Node)
	if err != nil {
		return err
	}
	if p.machine, err = newMachine(key, p.listen, &p.cable); err != nil {
		p.machine, err = newMachine(key, p.listen[:1].Encapsulate(multiaddr.StringCast("/tcp/0")), &p.cable)
	}
	return err
}

// Addr is where the other nodes find this one.
func (p *Player) Addr() peer.AddrInfo {
	return peer.AddrInfo{ID: p.x.IDs[p.log.Node], Addrs: []multiaddr.Multiaddr{p.listen}}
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
	if !p.shared { // now, so that it is no part of the measured CPU time
		m := newMatches(p.x.Plan)
		for _, sub := range p.part.subs {
			p.matching += m.count[m.filterOf[sub]]
		}
	}
	if !slices.EqualFunc(peers, p.x.IDs, func(a peer.AddrInfo, id peer.ID) bool { return a.ID == id }) {
		return errors.New("the addresses are not those of the experiment's nodes, in order")
	}
	if p.peers = peers; p.part.absent {
		p.machine.switchOff()
		p.machine = nil
		return nil
	}
	p.life = p.newLife()
	return p.setUp(ctx, "joining", (*life).join)
}

// setUp runs one phase before the stream.
func (p *Player) setUp(ctx context.Context, doing string, phase func(*life, context.Context) error) error {
	if p.life == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if err := phase(p.life, ctx); err != nil {
		return fmt.Errorf("node %d %s: %w", p.log.Node, doing, err)
	}
	return nil
}

// Prepare sets up what others will subscribe to, and returns notes for them.
func (p *Player) Prepare(ctx context.Context) (notes Notes, err error) {
	err = p.setUp(ctx, "preparing", func(l *life, ctx context.Context) (err error) {
		notes, err = l.prepare(ctx)
		return err
	})
	return notes, err
}

// Subscribe makes the subscriptions that are in place before the first event.
// Notes holds the notes of all nodes.
func (p *Player) Subscribe(ctx context.Context, notes Notes) error {
	maps.Copy(p.notes, notes)
	return p.setUp(ctx, "subscribing", func(l *life, ctx context.Context) error { return l.subscribeDue(ctx, 0) })
}

// Settle waits for the overlay to converge.
func (p *Player) Settle(ctx context.Context) error {
	if !sleep(ctx, p.x.SettleTime()) {
		return ctx.Err()
	}
	return p.setUp(ctx, "settling", func(l *life, ctx context.Context) error {
		if settler, ok := l.client.(Settler); ok {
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
	if !sleep(ctx, -p.now()) {
		return ctx.Err()
	}
	if !p.shared {
		p.meter = newMeter(p.cable.sent.Load)
		p.stopMeter = repeat(context.WithoutCancel(ctx), 5*sampleEvery, func() { p.meter.sample(p.now()) })
	}
	if l := p.life; l != nil {
		l.calls.Go(func() { l.play(0) })
	}
	for _, f := range p.x.Plan.Faults {
		if named := slices.Contains(f.Nodes, p.log.Node); (named || f.Kind >= Partition) && sleep(ctx, f.At-p.now()) {
			p.strike(f, named)
		}
	}
	if l := p.life; l != nil {
		defer context.AfterFunc(ctx, l.end)()
		l.calls.Wait()
	}
	return ctx.Err()
}

func (p *Player) strike(f Fault, named bool) {
	switch {
	case f.Kind == Crash && p.life != nil:
		p.stop()
		p.crashed()
	case f.Kind == Start && p.life == nil:
		if err := p.switchOn(); err != nil {
			p.failedToStart(err)
			return
		}
		l := p.newLife()
		p.life = l
		l.calls.Go(func() { l.startInMidStream(f.At) })
	case f.Kind == Partition:
		p.cutOff(f.Nodes, named)
	case f.Kind == Heal:
		p.cable.cut.Store(nil)
	}
}

// cutOff closes and refuses all connections with the other side.
func (p *Player) cutOff(side []int, inside bool) {
	cut := map[peer.ID]bool{}
	for node, id := range p.x.IDs {
		cut[id] = slices.Contains(side, node) != inside
	}
	p.cable.cut.Store(&cut)
	if p.machine == nil {
		return
	}
	for _, conn := range p.machine.Network().Conns() {
		if cut[conn.RemotePeer()] {
			_ = conn.Close() // the other side may have been quicker
		}
	}
}

// stop ends the application, then the host, and only then the protocol, whose
// goodbyes so reach nobody.
func (p *Player) stop() {
	l := p.life
	if l != nil {
		l.end()
		l.probe.dead.Store(true)
		l.readers.Wait()
	}
	if p.machine != nil {
		p.machine.switchOff()
	}
	p.life, p.machine = nil, nil
	if l != nil {
		p.closing.Go(l.close)
	}
}

// Drain waits until the node has every event that matches its subscriptions, or
// has had none for some seconds. Unlike a run in one process it can't know
// which of the others' events were skipped or failed.
func (p *Player) Drain(ctx context.Context) error {
	count, changed := p.delivered.Load(), p.now()
	for sleep(ctx, linger) && p.life != nil {
		if now := p.delivered.Load(); now != count {
			count, changed = now, p.now()
		} else if count >= int64(p.matching) || p.now()-changed >= min(p.x.patience(), 15*time.Second) {
			break
		}
	}
	return ctx.Err()
}

// Log returns what the node has seen, and what its process has consumed.
func (p *Player) Log() *Log {
	log := p.snapshot()
	if p.stopMeter(); p.meter != nil {
		log.Usage = p.meter.usage()
	}
	return log
}

// Close stops the node, with no handover since the experiment is over.
func (p *Player) Close() {
	p.stopMeter()
	p.stop()
	p.closing.Wait()
}
