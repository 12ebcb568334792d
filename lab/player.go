package lab

import (
	"context"
	"io"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/journal"
	"github.com/smartpubsub/smartpubsub/lab/internal/nodelog"
	"github.com/smartpubsub/smartpubsub/lab/internal/oracle"
	"github.com/smartpubsub/smartpubsub/lab/internal/realnet"
)

// Player acts out one node's part of an experiment on a real host. It needs no
// other player in its process. Call its methods in the order given here, from one
// goroutine, and let all players finish each before any goes on. A node that is
// absent or has crashed makes the same calls.
//
// Only this package implements it, and it may gain methods.
type Player interface {
	// Addr is where the other nodes find this one.
	Addr() peer.AddrInfo
	// Join starts the variant, and waits until it has joined. Peers holds every
	// node's Addr, by number.
	Join(ctx context.Context, peers []peer.AddrInfo) error
	// Prepare sets up what others will subscribe to, and returns notes for them.
	Prepare(ctx context.Context) (Notes, error)
	// Subscribe takes the notes of all nodes, and makes the subscriptions that are
	// in place before the first event.
	Subscribe(ctx context.Context, notes Notes) error
	// Settle waits for the overlay to converge.
	Settle(ctx context.Context) error
	// Play follows the plan from start, which is the same for all players and not
	// yet past. What fails is written in the log: the only error is ctx's.
	Play(ctx context.Context, start time.Time) error
	// Drain waits until the node has every event that matches its subscriptions,
	// or has had none for some seconds.
	Drain(ctx context.Context) error
	// Log returns what the node has seen, and what its process has consumed.
	Log() *Log
	// Close stops the node.
	Close()
}

type (
	// Notes map names to what nodes tell each other while they prepare, such as
	// the IDs of the topics that they made.
	Notes = experiment.Notes
	// Log is all that one node saw. Send it as JSON to the process that calls
	// [Experiment.Judge]. Its fields and methods are the lab's own, and may change.
	Log = nodelog.Log
)

// NewPlayer starts a node's host on a free port of an address of this machine.
// The recording may be nil.
func (e *Experiment) NewPlayer(node int, ip net.IP, recording *Recording) (Player, error) {
	p, err := realnet.NewPlayer(e.x, node, ip, recording.inner())
	if err != nil {
		return nil, err
	}
	return p, nil
}

// Judge makes the report of a run from the logs of all its nodes, in any order.
// It states in the recording, which may be nil, what was owed to whom.
func (e *Experiment) Judge(logs []*Log, recording *Recording) (*Report, error) {
	o, err := oracle.New(e.x, oracle.NewMatches(e.x.Plan), logs)
	if err != nil {
		return nil, err
	}
	recording.inner().Owe(o)
	return o.Report(), nil
}

// Recording is a VizPub recording of the players in one process. A nil one
// records nothing.
type Recording journal.Recording

// NewRecording starts a recording on w, or returns nil if w is nil.
func (e *Experiment) NewRecording(w io.Writer) (*Recording, error) {
	r, err := journal.NewRecording(e.x, w)
	return (*Recording)(r), err
}

func (r *Recording) inner() *journal.Recording { return (*journal.Recording)(r) }

// Watch polls the players on the real clock, and a last time when stop is called.
func (r *Recording) Watch(ctx context.Context) (stop func()) { return r.inner().Watch(ctx) }

// Close ends the recording, and returns the first error in writing it.
func (r *Recording) Close() error { return r.inner().Close() }
