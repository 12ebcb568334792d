package p2p

import (
	"sync"

	"github.com/libp2p/go-libp2p-kad-dht/records"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
)

// assemble makes the roles of an Env and gives each its collaborators. A role
// uses only those that were made before it. Nothing runs yet, and nothing is
// registered on the host.
func assemble(h host.Host, config Config, signer signer) *Env {
	e := &Env{host: h, config: config, signer: signer, failed: make(chan struct{})}
	e.close = sync.OnceValue(e.shutDown)
	e.protocols = protocolsOf(config.Network)
	e.counters = new(counters)
	e.group = newGoroutineGroup()
	e.handler = &handlerSlot{started: make(chan struct{})}
	log := config.Logger

	// The disk, the clock and the loop.
	if config.Datastore != nil {
		e.disk = newDisk(config.Datastore, diskPrefix(config.Network), e.fail)
	}
	e.inbox = newInbox()
	e.state = stateStore{disk: e.disk, inbox: e.inbox, fail: e.fail}
	e.clock = newClock(e.group)
	e.timeouts = defaultTimeouts(e.clock)
	e.loop = &loop{inbox: e.inbox, timers: &e.clock.timers, disk: e.disk, failed: e.failed, stopped: make(chan struct{})}

	// Addresses and connections.
	e.book = &addressBook{host: h}
	e.protector = &protector{manager: h.ConnManager(), tag: string(e.protocols.messages), peers: map[peer.ID]struct{}{}}
	e.mode = &mode{host: h, protocols: e.protocols, ctx: e.group.ctx, started: e.handler.started, settled: make(chan struct{})}
	e.table = &routingTable{peerstore: h.Peerstore(), protocol: e.protocols.dht}
	checker := &connChecker{host: h, group: e.group, timeouts: e.timeouts, log: log}
	dialer := &dialer{host: h, book: e.book, table: e.table, timeouts: e.timeouts}
	relays := &relayGuard{host: h, group: e.group, timeouts: e.timeouts, mode: e.mode, table: e.table, log: log, fail: e.fail}

	// The DHT.
	joined := make(chan struct{})
	e.kad = &kademlia{
		host: h, protocols: e.protocols, network: config.Network, bucket: config.Bucket,
		group: e.group, inbox: e.inbox, timeouts: e.timeouts, counters: e.counters,
		mode: e.mode, book: e.book, table: e.table, dialer: dialer, checker: checker,
		lookups: newJobQueue(e.group, maxLookups),
	}
	store := &blockStore{disk: e.disk, retention: config.BlockRetention, maxBytes: config.MaxBlockBytes}
	e.blocks = &blockService{
		kad: e.kad, group: e.group, inbox: e.inbox, clientOnly: config.Client, joined: joined,
		store: store, values: records.NewValueStore(store, blockValidator{}, config.BlockRetention),
		puts: newJobQueue(e.group, maxBlockTransfers), gets: newJobQueue(e.group, maxBlockTransfers),
	}

	// Messages.
	workers := &workerPool{group: e.group, work: make(chan func())}
	readers := &readers{current: map[peer.ID]*reader{}}
	opener := &streamOpener{
		host: h, protocol: e.protocols.messages, timeouts: e.timeouts,
		mode: e.mode, book: e.book, dialer: dialer, kad: e.kad, relays: relays, checker: checker,
	}
	e.self = &selfQueue{id: h.ID(), workers: workers, inbox: e.inbox, handler: e.handler}
	e.sender = &sender{
		ctx: e.group.ctx, inbox: e.inbox, handler: e.handler, timeouts: e.timeouts, counters: e.counters, log: log,
		writer:  &writer{group: e.group, workers: workers, opener: opener, relays: relays, counters: e.counters, log: log},
		readers: readers, checker: checker, links: map[peer.ID]*link{},
	}
	e.receiver = &receiver{
		ctx: e.group.ctx, workers: workers, inbox: e.inbox, handler: e.handler, counters: e.counters, log: log,
		mode: e.mode, table: e.table, relays: relays, sender: e.sender, readers: readers,
	}

	// Reachability and joining.
	e.dialBacks = &dialBackServer{host: h, ctx: e.group.ctx, timeouts: e.timeouts, counters: e.counters}
	reachability := &reachability{
		host: h, protocols: e.protocols, ctx: e.group.ctx, timeouts: e.timeouts, counters: e.counters, log: log,
		mode: e.mode, book: e.book, table: e.table, dialer: dialer, checker: checker,
	}
	e.joiner = &joiner{
		group: e.group, mode: e.mode, kad: e.kad, table: e.table, blocks: store, reachability: reachability, joined: joined,
		bootstrap: &bootstrapper{
			peers: config.Bootstrap, network: config.Network, peerstore: h.Peerstore(),
			group: e.group, book: e.book, table: e.table, kad: e.kad, reachability: reachability,
			errs: map[int]error{}, trying: map[int]bool{},
		},
		refresher: &refresher{group: e.group, mode: e.mode, book: e.book, table: e.table, kad: e.kad, checker: checker, joined: joined},
	}
	if len(config.Bootstrap) == 0 {
		e.joiner.finish()
	}
	return e
}
