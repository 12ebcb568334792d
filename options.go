package smartpubsub

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/ipfs/go-datastore"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/p2p"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

// Option is a setting for New.
type Option func(*config) error

type config struct {
	env    p2p.Config
	peer   protocol.Config
	scout  scoutsubs.Config
	topics topicConfig
	groups groupConfig
	vitis  vitisConfig
	ops    opsConfig
}

func newConfig(self peer.ID, options []Option) (config, error) {
	c := config{scout: scoutsubs.Config{Replicas: backup.DefaultReplicas}}
	for _, option := range options {
		if option == nil {
			continue
		}
		if err := option(&c); err != nil {
			return c, err
		}
	}
	c.env.Network = cmp.Or(c.env.Network, "default")
	if c.scout.Untracked {
		// One untracked relay or rendezvous would void the others' guarantees.
		c.env.Network += "+untracked"
	}
	if c.vitis.on {
		// Otherwise a node that forgot the option would join, and silently get nothing.
		c.env.Network += "+vitis"
	}
	c.peer.Network = c.env.Network
	c.peer.Bootstrapped = slices.ContainsFunc(c.env.Bootstrap, func(p peer.AddrInfo) bool { return p.ID != self })
	if c.env.Client && !c.peer.Bootstrapped {
		return c, errors.New("a client can't start a network: give it a bootstrap peer")
	}
	c.configureOps()
	return c, nil
}

// WithBootstrap names peers to join the network through; one that answers is
// enough. There are no default peers.
func WithBootstrap(peers ...peer.AddrInfo) Option {
	return func(c *config) error {
		for _, p := range peers {
			if err := p.ID.Validate(); err != nil {
				return fmt.Errorf("the bootstrap peer at %v has no ID", p.Addrs)
			}
		}
		c.env.Bootstrap = append(c.env.Bootstrap, peers...)
		return nil
	}
}

// WithNetwork names the network; the default is "default". Networks with
// different names never mix, even on one host.
func WithNetwork(name string) Option {
	return func(c *config) error {
		c.env.Network = name
		return p2p.CheckNetwork(name)
	}
}

// WithClientMode makes the node a leaf that opens its own connections, and
// stores and relays nothing for others. Use it for a node that is short-lived
// or can't be dialled.
func WithClientMode() Option {
	return func(c *config) error {
		c.env.Client = true
		return nil
	}
}

// WithServerMode vouches that other peers can dial the node. Without it, a node
// that joins others has one of them try, and is a client while that fails. Use
// it where that test misleads, as behind a load balancer or a circuit relay. A
// server that in truth can't be dialled stalls the attributes it is closest to.
func WithServerMode() Option {
	return func(c *config) error {
		c.env.Dialable = true
		return nil
	}
}

// WithTracking turns tracked delivery on, the default, or off. Untracked, no
// log is kept: crashes and overload lose events, and a subscription can't start
// in the past. Untracked nodes form a network of their own, whose name ends in
// "+untracked".
func WithTracking(on bool) Option {
	return func(c *config) error {
		c.scout.Untracked = !on
		return nil
	}
}

// WithShortcuts says whether events skip relays that have a single child. The
// default is on.
func WithShortcuts(on bool) Option {
	return func(c *config) error {
		c.scout.NoShortcuts = !on
		return nil
	}
}

// WithReplicas sets f, from 0 to 8: how many backups hold each event and filter
// table that this node is in charge of, and so how many peers may crash at
// once. The default is 2.
func WithReplicas(f int) Option {
	return func(c *config) error {
		c.scout.Replicas = f
		return within("the number of replicas", f, 0, 8)
	}
}

// WithDatastore keeps events on a disk, so that they outlast a restart; the
// node then acknowledges only what is synced. If a write fails, the node stops:
// see Node.Done. The default is memory alone.
//
// The store has to make all earlier writes durable in Sync, and to answer queries
// by key in both directions. Each commit is written twice, first as one value of up
// to about 5 MiB, so that a crash can't tear it. A store whose batches are atomic,
// and survive a crash in order, is spared that by the first of these methods. One
// that may open without writes that were synced needs the second, whose result must
// change each time, so that the node asks other holders or reports a gap:
//
//	AtomicBatches() bool
//	LastDamage() uint64
//
// Logs are read from the store as they are needed, by scans that start after a
// key. Most datastores answer those by reading the whole prefix, so for millions
// of events or names give the store a method that seeks:
//
//	ScanAfter(ctx context.Context, prefix, after string, yield func(key string, value []byte) bool) error
func WithDatastore(store datastore.Batching) Option {
	return func(c *config) error {
		if c.env.Datastore = store; store == nil {
			return errors.New("the datastore is nil")
		}
		return nil
	}
}

// WithRetention bounds the events that the node keeps for catching up, by age
// and by total size. They are kept in the datastore, or in memory without one. Zero
// leaves a default: 24 hours, and 256 MiB.
func WithRetention(age time.Duration, bytes int64) Option {
	return func(c *config) error {
		const minBytes = 2 * MaxPayload
		if age < 0 || (bytes != 0 && bytes < minBytes) {
			return fmt.Errorf("a retention of %v and %d bytes: the age can't be negative, nor the size under %d", age, bytes, minBytes)
		}
		c.scout.MaxAge, c.scout.MaxBytes = age, bytes
		c.env.BlockRetention, c.env.MaxBlockBytes = age, bytes
		return nil
	}
}

// WithPublishRate sets how many events a second this node, as an attribute's
// rendezvous or a topic's root, takes from one author. More are refused. The default is 500,000.
func WithPublishRate(perSecond int) Option {
	return func(c *config) error {
		c.scout.PublishRate = perSecond
		return within("the publish rate", perSecond, 1, 1<<30)
	}
}

// WithSingleSignatures has every publisher of the network sign each event by itself, which
// is slower, and is all that the first release can read. A network does that unasked from when
// it meets such a peer. Give this to a server if one may come later and need earlier events.
func WithSingleSignatures() Option {
	return func(c *config) error {
		c.scout.SignSingly = true
		return nil
	}
}

// WithValidator has the node check the events of which it is the first hop. An
// error rejects the event, and reaches its publisher inside ErrRefused. Any
// server may be a first hop, so give them all the same validator. A group's events
// have no such hop, so their publisher and each subscriber check them. It is called
// concurrently, and holds up only the peer that sent the event.
func WithValidator(validate func(*Event) error) Option {
	return func(c *config) error {
		if validate == nil {
			return errors.New("the validator is nil")
		}
		c.groups.validate = validate
		c.peer.Validate = func(e *event.Event) error {
			return validate(newEvent(protocol.Delivery{Copy: event.Copy{Event: e}}))
		}
		return nil
	}
}

// WithLogger sets where the node logs. By default it doesn't.
func WithLogger(logger *slog.Logger) Option {
	return func(c *config) error {
		c.env.Logger, c.peer.Logger = logger, logger
		return nil
	}
}

// WithBucketSize sets Kademlia's k, from 2 to 100; the default is 20. Small
// buckets make the deep trees of a large network in a small one.
func WithBucketSize(k int) Option {
	return func(c *config) error {
		c.env.Bucket = k
		return within("the bucket size", k, 2, 100)
	}
}

// WithRefresh sets how often subscriptions are renewed, at least a second; those
// not renewed expire after twice as long. The default is 30 seconds. All nodes
// of a network need the same value.
func WithRefresh(every time.Duration) Option {
	return func(c *config) error {
		if c.peer.Refresh = every; every < time.Second {
			return fmt.Errorf("a refresh every %v: the least is 1s", every)
		}
		return nil
	}
}

// Tracer sees each event and message of a node, for experiments. It is called
// on the node's one loop, so it must be quick and must not call the node.
type Tracer = protocol.Tracer

// WithTracer sets a tracer.
func WithTracer(tracer Tracer) Option {
	return func(c *config) error {
		c.peer.Tracer = tracer
		return nil
	}
}

func within(what string, value, least, most int) error {
	if value < least || value > most {
		return fmt.Errorf("%s is %d, and must be from %d to %d", what, value, least, most)
	}
	return nil
}
