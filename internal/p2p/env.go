package p2p

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// Env is an contract.Env on a libp2p host. It connects the roles that do the
// work, starts and stops them, and passes each call to the role that owns it.
// The methods of contract.Env are for the loop alone; the others are safe on any
// goroutine.
type Env struct {
	host      host.Host
	config    Config
	protocols protocolIDs
	timeouts  *timeouts
	counters  *counters
	group     *goroutineGroup
	handler   *handlerSlot

	inbox *inbox
	loop  *loop
	clock *clock

	book      *addressBook
	newConns  network.Notifiee
	protector *protector
	admission *admission
	notices   *noticeReceiver
	self      *selfQueue
	sender    *sender
	receiver  *receiver

	table  *routingTable
	kad    *kademlia
	blocks *blockService

	mode      *mode
	dialBacks *dialBackServer
	joiner    *joiner

	signer signer
	state  stateStore
	disk   *disk // nil without a datastore

	failed  chan struct{}
	failure error // set before failed is closed

	startOnce, failOnce, leaveOnce sync.Once
	close                          func() error
}

var (
	_ contract.Env      = (*Env)(nil)
	_ contract.Capacity = (*Env)(nil)
)

// claiming makes the check for a host's protocol and its registration one step.
var claiming sync.Mutex

// New prepares a node on h, without waiting for the network. Call Start next,
// and Close in the end. A host has room for one Env of each network.
func New(h host.Host, config Config) (*Env, error) {
	if h == nil {
		return nil, errors.New("no libp2p host was given")
	}
	config, err := config.complete(h.ID())
	if err != nil {
		return nil, err
	}
	signer, err := newSigner(h)
	if err != nil {
		return nil, err
	}
	e := assemble(h, config, signer)
	if err := e.claim(); err != nil {
		e.group.cancel()
		return nil, err
	}
	if e.disk != nil {
		if err := e.disk.start(); err != nil {
			return nil, errors.Join(err, e.Close())
		}
	}
	if err := e.kad.open(e.blocks.store); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	e.mode.open(config, e.group.serve(e.dialBacks.serve))
	return e, nil
}

// claim registers the message protocol, unless another Env on the host has.
func (e *Env) claim() error {
	claiming.Lock()
	defer claiming.Unlock()
	if slices.Contains(e.host.Mux().Protocols(), e.protocols.messages) {
		return fmt.Errorf("host %s already runs a node of network %q: close that one, or use another host", e.host.ID(), e.config.Network)
	}
	e.host.SetStreamHandler(e.protocols.messages, e.group.serve(e.admission.guard(e.receiver.serve)))
	e.host.SetStreamHandler(e.protocols.notice, e.group.serve(e.notices.serve))
	return nil
}

// Start calls build, which may use the Env as if it were on the loop, and then
// starts the loop and joins the network. It does nothing a second time, or
// after Close.
func (e *Env) Start(build func(contract.Env) contract.Handler) {
	e.startOnce.Do(func() {
		e.handler.Handler = build(e)
		e.After(e.timeouts.sweep, e.sweep)
		close(e.handler.started)
		e.host.Network().Notify(e.newConns)
		go e.loop.run(e.endTurn)
		e.group.start(e.joiner.run)
		e.group.start(e.admission.notices.run)
	})
}

// endTurn releases the messages and the writes that a turn of the loop queued.
func (e *Env) endTurn() {
	if isClosed(e.failed) {
		return
	}
	e.handler.Flush()
	e.sender.flush()
	if e.disk != nil {
		e.disk.signal()
	}
}

// sweep does the loop's periodic work.
func (e *Env) sweep() {
	e.After(e.timeouts.sweep, e.sweep)
	e.clock.lag.sample(e.timeouts.sweep)
	e.sender.sweep()
}

// Do queues f for the loop, and reports false once the node has stopped. If it
// reports true, f runs unless the node fails first. It may wait for room, so it
// must not be called on the loop.
func (e *Env) Do(f func()) bool { return e.DoUnless(nil, f) }

// DoUnless is Do that also gives up waiting for room when cancel is closed.
func (e *Env) DoUnless(cancel <-chan struct{}, f func()) bool { return e.inbox.call(cancel, f) }

// Post is Do that never waits, for calls whose number the caller bounds.
func (e *Env) Post(f func()) bool { return e.inbox.post(f) }

// Joined is closed once the node's closest peers know it, and at once if there
// is no bootstrap peer. The node keeps trying for as long as it takes.
func (e *Env) Joined() <-chan struct{} { return e.joiner.joined }

// JoinError says why the latest attempt on each bootstrap peer failed. It is nil
// until all have been tried, and when one of them has answered.
func (e *Env) JoinError() error { return e.joiner.bootstrap.err() }

// Failed is closed when the node has stopped because its disk has failed, or
// because it is a client whose messages can't pass a relay. Close must still be
// called.
func (e *Env) Failed() <-chan struct{} { return e.failed }

// Err says why Failed was closed, and is nil before.
func (e *Env) Err() error {
	if isClosed(e.failed) {
		return e.failure
	}
	return nil
}

func (e *Env) fail(err error) {
	e.failOnce.Do(func() {
		e.config.Logger.Error("node stopped", "error", err)
		e.failure = err
		e.inbox.close()
		close(e.failed)
		e.leave()
	})
}

// leave takes the node off the network, so that its peers notice at once.
func (e *Env) leave() {
	e.leaveOnce.Do(func() {
		e.group.cancel()
		e.mode.removeHandlers()
	})
}

// Close runs what Do has accepted, gives queued messages a second to leave,
// commits queued writes and stops every goroutine. The host and the datastore
// stay open. It returns Err, if there is one. Do not call it on the loop.
func (e *Env) Close() error { return e.close() }

func (e *Env) shutDown() error {
	e.startOnce.Do(func() { close(e.loop.stopped) })
	e.inbox.close()
	<-e.loop.stopped
	e.clock.timers.stop()
	e.sender.drain()
	e.leave()
	e.host.Network().StopNotify(e.newConns)
	e.group.wait()
	err := e.kad.close()
	if e.disk != nil {
		e.disk.close()
	}
	e.protector.releaseAll()
	return errors.Join(e.Err(), err)
}
