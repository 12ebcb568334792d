package p2p

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	dhtpb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub/overlay"
)

// lookupWidth is how many of the closest peers must agree that there is none
// closer. It is the library's default.
const lookupWidth = 3

// kad is the node's part in the DHT.
type kad struct {
	dht    *dht.IpfsDHT
	table  *kbucket.RoutingTable
	shelf  *shelf
	values *records.ValueStore // on shelf, as the DHT's own is

	lookups, puts, gets jobs
	pace                pace
	putBytes            atomic.Int64 // of the blocks in puts
}

func (e *Env) openDHT() (err error) {
	k := &e.kad
	if k.shelf, err = openShelf(e.disk, e.config); err != nil {
		return err
	}
	k.values = records.NewValueStore(k.shelf, blockValidator{}, e.config.BlockRetention)
	k.lookups = jobs{crew: &e.crew, maxWorkers: 64, maxWaiting: maxRequests}
	k.puts = jobs{crew: &e.crew, maxWorkers: 8, maxWaiting: maxRequests}
	k.gets = jobs{crew: &e.crew, maxWorkers: 8, maxWaiting: maxRequests}
	k.dht, err = dht.New(dhtHost{e.host, e},
		dht.Mode(dht.ModeServer), // A client never registers the handler.
		dht.ProtocolPrefix(protocolPrefix(e.config.Network)),
		dht.BucketSize(e.config.Bucket),
		dht.DisableAutoRefresh(),
		dht.DisableProviders(),
		dht.RoutingTablePersistence(0),
		dht.Validator(blockValidator{}),
		dht.ValueDatastore(k.shelf),
		dht.MaxRecordAge(e.config.BlockRetention),
		dht.ValueGCInterval(0), // The shelf expires blocks without reading them.
		dht.OnRequestHook(e.onRequest),
		dht.RoutingTableFilter(e.onIdentified),
	)
	if err != nil {
		return fmt.Errorf("starting the DHT: %w", err)
	}
	k.table = k.dht.RoutingTable()
	return nil
}

// closeDHT also undoes what the library leaves on the host.
func (e *Env) closeDHT() error {
	if e.kad.dht == nil {
		return nil
	}
	err := e.kad.dht.Close()
	for _, p := range e.kad.table.ListPeers() {
		e.kad.table.RemovePeer(p)
	}
	ours := dhtProtocol(e.config.Network)
	for _, conn := range e.host.Network().Conns() {
		for _, s := range conn.GetStreams() {
			if s.Protocol() == ours {
				_ = s.Reset()
			}
		}
	}
	return err
}

// request makes one request of the DHT.
func (e *Env) request(ctx context.Context, p peer.ID, m *dhtpb.Message) (*dhtpb.Message, error) {
	began := time.Now()
	if err := e.dial(ctx, p); err != nil {
		return nil, err
	}
	patience := e.answerTime()
	if m.Type == dhtpb.Message_PUT_VALUE || m.Type == dhtpb.Message_GET_VALUE {
		patience *= 2 // A block may be large.
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	answer, err := e.kad.dht.MessageSender().SendRequest(ctx, p, m)
	if err == nil {
		e.kad.pace.record(time.Since(began))
		e.admit(p)
	} else if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		e.checkConnections(p)
	}
	return answer, err
}

// query returns a request about a key. Unless this is a client, it names the
// sender, in a field that requests leave unused.
func (e *Env) query(kind dhtpb.Message_MessageType, key overlay.Key) *dhtpb.Message {
	m := dhtpb.NewMessage(kind, []byte(key), 0)
	if !e.Client() {
		self := e.Contact(e.Self())
		m.CloserPeers = []*dhtpb.Message_Peer{{Id: self.Id, Addrs: self.Addrs}}
	}
	return m
}

// onRequest admits a sender that names itself. The library would do so some
// time later, and only on a new connection.
func (e *Env) onRequest(_ context.Context, s network.Stream, m *dhtpb.Message) {
	p := s.Conn().RemotePeer()
	if len(m.CloserPeers) != 1 || string(m.CloserPeers[0].GetId()) != string(p) || !e.ready() {
		return
	}
	// A peer that asks about itself is joining, perhaps from a new address.
	if string(m.Key) == string(p) || e.kad.table.UsefulNewPeer(p) {
		e.remember(p, parseAddrs(m.CloserPeers[0].GetAddrs()))
		// It may have been identified before it began to serve.
		_ = e.host.Peerstore().AddProtocols(p, dhtProtocol(e.config.Network))
		e.admit(p)
	}
}

// onIdentified is called for a connected peer that serves this DHT, and lets
// all pass once the node is ready. Admitting it here spares the request by which
// the library would test it, on both sides of each new connection.
func (e *Env) onIdentified(_ any, p peer.ID) bool {
	if !e.ready() {
		return false
	}
	e.admit(p)
	return true
}

// admit offers a live peer that serves the DHT to the routing table.
func (e *Env) admit(p peer.ID) {
	if e.kad.table.UsefulNewPeer(p) {
		_, _ = e.kad.table.TryAddPeer(p, true, false) // It fails if the bucket has just filled.
	}
}

// measureTable times a round trip to the peers that nothing else has timed.
func (e *Env) measureTable() {
	for _, p := range e.kad.table.ListPeers() {
		if _, known := e.RTT(p); !known {
			e.checkConnections(p)
		}
	}
}

func (e *Env) admitIfServer(p peer.ID) {
	if id, _ := e.host.Peerstore().FirstSupportedProtocol(p, dhtProtocol(e.config.Network)); id != "" {
		e.admit(p)
	}
}

// evict takes a peer that can't be dialled out of the routing table.
func (e *Env) evict(p peer.ID) {
	if e.kad.table.Find(p) != "" {
		e.kad.table.RemovePeer(p)
		e.joiner.miss(p)
	}
}

// Closest implements overlay.Routing.
func (e *Env) Closest(key overlay.Key, n int) []peer.ID {
	if n = min(n, e.kad.table.Size()); n <= 0 {
		return nil
	}
	return e.kad.table.NearestPeers(kbucket.ConvertKey(string(key)), n)
}

// Lookup implements overlay.Routing.
func (e *Env) Lookup(key overlay.Key, done func([]peer.ID)) {
	ctx, cancel := context.WithTimeout(e.ctx, overlay.LookupTimeout)
	queued := e.kad.lookups.add(func() {
		defer cancel()
		w := &walk{env: e, key: key, width: lookupWidth}
		w.run(ctx)
		found := w.closest(e.config.Bucket)
		e.Post(func() { done(found) })
	})
	if !queued {
		cancel()
		e.Post(func() { done(e.Closest(key, e.config.Bucket)) })
	}
}
