package p2p

import (
	"net/netip"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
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
	e.protector = &protector{manager: h.ConnManager(), tag: string(e.protocols.messages), peers: map[peer.ID]int{}}
	e.mode = &mode{host: h, protocols: e.protocols, ctx: e.group.ctx, started: e.handler.started, settled: make(chan struct{})}
	news := make(chan struct{}, 1)
	e.table = &routingTable{peerstore: h.Peerstore(), protocol: e.protocols.dht, changed: news}
	checker := &connChecker{host: h, protocols: e.protocols, book: e.book, group: e.group, timeouts: e.timeouts, log: log}
	e.newConns = &network.NotifyBundle{ConnectedF: checker.connected}
	idle := &idleCloser{host: h, protocols: e.protocols, timeouts: e.timeouts, mode: e.mode, book: e.book, table: e.table, used: map[peer.ID]time.Time{}}
	dialer := &dialer{host: h, bootstrap: config.Bootstrap, book: e.book, table: e.table, idle: idle, timeouts: e.timeouts}
	dialer.refusals, _ = lru.New[peer.ID, *refusal](maxRefusals) // It fails only for a size below 1.
	relays := &relayGuard{host: h, group: e.group, timeouts: e.timeouts, mode: e.mode, table: e.table, log: log, fail: e.fail}

	// Clients.
	joined, met := make(chan struct{}), make(chan struct{}, 1)
	e.admission = &admission{
		manager: managerOf(h), protocols: e.protocols, ctx: e.group.ctx, timeouts: e.timeouts, counters: e.counters, log: log,
		book: e.book, clients: map[peer.ID]netip.Prefix{}, byAddress: map[netip.Prefix]int{}, warned: map[string]time.Time{},
		notices: &noticeSender{
			host: h, protocols: e.protocols, ctx: e.group.ctx, timeouts: e.timeouts, counters: e.counters,
			book: e.book, table: e.table, jobs: newJobQueue(e.group, maxNotices), wake: news, told: map[peer.ID]bool{},
		},
	}
	e.admission.departed, _ = simplelru.NewLRU[peer.ID, struct{}](maxDeparted, nil)
	e.notices = &noticeReceiver{
		ctx: e.group.ctx, timeouts: e.timeouts, counters: e.counters, log: log,
		mode: e.mode, book: e.book, table: e.table, dialer: dialer, joined: joined, met: met,
	}

	// The DHT.
	e.kad = &kademlia{
		host: h, protocols: e.protocols, network: config.Network, bucket: config.Bucket,
		group: e.group, inbox: e.inbox, timeouts: e.timeouts, counters: e.counters,
		mode: e.mode, book: e.book, table: e.table, dialer: dialer, checker: checker, admission: e.admission,
		lookups: newJobQueue(e.group, maxLookups), pending: pendingRequests{began: map[peer.ID][]time.Time{}},
	}
	store := &blockStore{disk: e.disk, log: log, retention: config.BlockRetention, maxBytes: config.MaxBlockBytes}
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
		mode: e.mode, book: e.book, dialer: dialer, kad: e.kad, relays: relays, checker: checker, admission: e.admission,
	}
	e.self = &selfQueue{id: h.ID(), workers: workers, inbox: e.inbox, handler: e.handler}
	e.sender = &sender{
		ctx: e.group.ctx, inbox: e.inbox, handler: e.handler, timeouts: e.timeouts, counters: e.counters, log: log,
		writer:  &writer{group: e.group, workers: workers, opener: opener, relays: relays, counters: e.counters, log: log},
		readers: readers, checker: checker, mode: e.mode, admission: e.admission, protector: e.protector, links: map[peer.ID]*link{},
	}
	opener.progress = e.sender.reportProgress
	e.receiver = &receiver{
		ctx: e.group.ctx, workers: workers, inbox: e.inbox, handler: e.handler, counters: e.counters, log: log,
		mode: e.mode, table: e.table, relays: relays, sender: e.sender, readers: readers, book: e.book, protocols: e.protocols,
	}

	// Reachability and joining.
	e.dialBacks = &dialBackServer{host: h, ctx: e.group.ctx, timeouts: e.timeouts, counters: e.counters}
	reachability := &reachability{
		host: h, protocols: e.protocols, ctx: e.group.ctx, timeouts: e.timeouts, counters: e.counters, log: log,
		mode: e.mode, book: e.book, table: e.table, dialer: dialer, checker: checker, inbox: e.inbox, met: met, group: e.group,
	}
	e.joiner = &joiner{
		group: e.group, mode: e.mode, kad: e.kad, table: e.table, blocks: store, reachability: reachability, joined: joined,
		timeouts: e.timeouts, book: e.book, admission: e.admission, idle: idle, met: met,
		bootstrap: &bootstrapper{
			peers: config.Bootstrap, network: config.Network, mode: e.mode, dialer: dialer,
			group: e.group, book: e.book, table: e.table, kad: e.kad, reachability: reachability,
			errs: map[int]error{}, trying: map[int]bool{},
		},
		refresher: &refresher{group: e.group, mode: e.mode, book: e.book, table: e.table, kad: e.kad, checker: checker},
	}
	if len(config.Bootstrap) == 0 {
		e.joiner.finish()
	}
	return e
}
