package protocol

import (
	"log/slog"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"google.golang.org/protobuf/proto"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/contract"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/tree"
)

const (
	// DefaultRefresh is how often soft state is renewed; it expires after twice
	// as long. Crashes are noticed much sooner, so this only bounds how long a
	// leftover lasts, and a shorter time buys little for its messages.
	DefaultRefresh = 30 * time.Second
	// leaveTimeout bounds the handover of a node that is closing.
	leaveTimeout = 3 * time.Second
)

// Config is what the protocols of a node share. The zero value works.
type Config struct {
	Network string
	// Bootstrapped is set if the node joins others. It is then no tree's root
	// until it has met one of them.
	Bootstrapped bool
	Refresh      time.Duration
	// Validate may reject an event at its first hop. It is called off the loop.
	Validate func(*event.Event) error
	Tracer   Tracer
	Logger   *slog.Logger
}

// Peer is one node: the overlay.Handler on which its protocols run.
type Peer struct {
	overlay.Env
	*event.Author
	Links    *overlay.Links
	Verifier *event.Verifier
	Logger   *slog.Logger
	Counters Counters

	config       Config
	session, seq uint64
	forests      tree.Host
	services     []Service
	versions     versions
	checked      *lru.Cache[string, *event.Event] // see decode
	left         func()                           // set while leaving
	ticked       time.Time
	thawing      bool // the last tick came late, and was skipped
	leaving      bool
	gone         bool
}

// NewPeer returns a node with no protocols yet.
func NewPeer(env overlay.Env, config Config) *Peer {
	if config.Refresh <= 0 {
		config.Refresh = DefaultRefresh
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	p := &Peer{
		Env: env, Author: event.NewAuthor(config.Network, env), Verifier: event.NewVerifier(config.Network), Logger: config.Logger,
		config: config, session: env.Rand().Uint64() >> 1, // IPLD's integers are signed
	}
	p.versions = versions{byPeer: map[overlay.ID]uint8{}, version1Memory: backup.DefaultMaxAge}
	p.checked, _ = lru.New[string, *event.Event](checkedEvents) // It fails only for a size below 1.
	p.Links = overlay.NewLinks(traced{p}, observers{p})
	p.forests = tree.Host{
		Env: traced{p}, Links: p.Links, Logger: p.Logger, Refresh: config.Refresh, Bootstrapped: config.Bootstrapped,
		Version: p.Version, Malformed: p.Malformed, Refused: func() { p.Counters.Refused++ },
	}
	p.forests.Capacity, _ = env.(contract.Capacity)
	// Nodes that start together should not all tick together.
	env.After(time.Duration(env.Rand().Int64N(int64(overlay.TickInterval))), p.tick)
	return p
}

// Register adds a protocol.
func (p *Peer) Register(s Service) { p.services = append(p.services, s) }

// NewForest adds a forest to the node; see tree.Host.NewForest.
func (p *Peer) NewForest(id tree.ForestID, keyOf func(name string) (overlay.Key, error), owner tree.Owner) *tree.Forest {
	return p.forests.NewForest(id, keyOf, owner)
}

// BackupHost returns the node as the keeper of so many backups.
func (p *Peer) BackupHost(replicas int) *backup.Host {
	return &backup.Host{Clock: p.Env, Links: p.Links, Logger: p.Logger, Replicas: replicas}
}

// Contacts describes peers for a message.
func (p *Peer) Contacts(peers []overlay.ID) []*wire.Contact { return p.forests.Contacts(peers) }

// LearnAll reverses Contacts, leaving out this node and what is malformed.
func (p *Peer) LearnAll(contacts []*wire.Contact) []overlay.ID { return p.forests.LearnAll(contacts) }

// TimeOfDay implements contract.Calendar; see overlay.TimeOfDay.
func (p *Peer) TimeOfDay() time.Time { return overlay.TimeOfDay(p.Env) }

// Refresh is how often soft state is renewed.
func (p *Peer) Refresh() time.Duration { return p.config.Refresh }

// Source names this run of this node, as its events do.
func (p *Peer) Source() event.Source { return event.Source{Author: p.Self(), Session: p.session} }

// Send sends a message, and with it the events. m must not be sent twice.
func (p *Peer) Send(to overlay.ID, m *wire.Message, copies ...event.Copy) {
	remote := to != p.Self()
	p.stateVersion(m)
	if len(copies) > 0 {
		m.Events, m.Hops = make([][]byte, len(copies)), make([]uint32, len(copies))
	}
	for i, c := range copies {
		m.Events[i], m.Hops[i] = c.Block, uint32(c.Hops)
		if remote {
			m.Hops[i]++
			p.Counters.Sent++
			if p.config.Tracer != nil {
				p.config.Tracer.Sent(to, c.Event)
			}
		}
	}
	if remote && len(copies) == 0 {
		p.traceControl(true, m)
	} else if remote && p.Version(to) >= 2 {
		m.Shared = wire.Pack(m.Events)
	}
	p.Env.Send(to, m)
}

func (p *Peer) traceControl(sent bool, m *wire.Message) {
	if p.config.Tracer != nil {
		p.config.Tracer.Control(sent, proto.Size(m))
	}
}

// Broken implements overlay.Handler.
func (p *Peer) Broken(peer overlay.ID) {
	if !p.gone {
		p.Links.Broken(peer)
	}
}

// Progress implements contract.ProgressHandler.
func (p *Peer) Progress(peer overlay.ID) { p.Links.Progress(peer) }

// Flush implements overlay.Handler.
func (p *Peer) Flush() {
	if p.gone {
		return
	}
	p.forests.Flush()
	done := p.leaving
	for _, s := range p.services {
		s.Flush()
		if p.leaving && !s.Leave() {
			done = false
		}
	}
	if done {
		p.depart()
	}
}

func (p *Peer) tick() {
	if p.gone {
		return
	}
	p.After(overlay.TickInterval, p.tick)
	// A process that was suspended first reads the answers that have come meanwhile.
	// Otherwise it would take every peer that it had been waiting for as dead.
	now := p.Now()
	p.thawing = !p.thawing && !p.ticked.IsZero() && now.Sub(p.ticked) > 3*overlay.TickInterval
	if p.ticked = now; p.thawing {
		return
	}
	p.forests.Tick()
	for _, s := range p.services {
		s.Tick()
	}
	p.Links.Tick()
}

// Leave hands over the node's duties, says goodbye, and calls done, within a
// few seconds. From then on the node is silent.
func (p *Peer) Leave(done func()) {
	p.leaving, p.left = true, done
	p.After(leaveTimeout, p.depart)
}

func (p *Peer) depart() {
	if !p.gone {
		p.gone, p.forests.Stopped = true, true
		p.Links.Goodbye()
		p.left()
	}
}

// Deliver hands an event to the application.
func (p *Peer) Deliver(sink Sink, d Delivery) {
	p.Counters.Delivered++
	if p.config.Tracer != nil {
		p.config.Tracer.Delivered(d.Copy)
	}
	sink.Deliver(d)
}

// traced is the Env of the links and forests, whose messages count like any others.
type traced struct{ *Peer }

func (h traced) Send(to overlay.ID, m *wire.Message) { h.Peer.Send(to, m) }

// observers passes on the news of links: to the forests first, so that their
// owners find the trees up to date.
type observers struct{ *Peer }

func (o observers) Reset(peer overlay.ID) {
	o.forests.Reset(peer)
	for _, s := range o.services {
		s.Reset(peer)
	}
}

func (o observers) Down(peer overlay.ID) {
	o.Logger.Debug("peer is down", "peer", peer)
	o.forests.Down(peer)
	for _, s := range o.services {
		s.Down(peer)
	}
}
