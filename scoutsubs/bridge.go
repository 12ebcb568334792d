package scoutsubs

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// bridgeFor is how long events go through a failed peer's backup. Its children
// notice the failure when its parent does, and need that long at worst to find
// a parent that is alive.
const bridgeFor = 6 * time.Second

// maxCopiedRoutes is more children than a relay has, clients apart, and bounds
// the copies that one message can make a backup send.
const maxCopiedRoutes = 32

// relays reports whether any peer depends on this node's filter table.
func (fw *forwarder) relays() bool { return fw.routes.Len() > fw.locals }

// chooseTableBackups keeps f live backups, the closest to this node, while it relays.
func (p *Protocol) chooseTableBackups() {
	relays := false
	for _, t := range p.trees.All() {
		relays = relays || (t.forwarder.relays() && !t.IsRoot())
	}
	if !relays {
		return
	}
	const spare = 8 // in case the closest are down
	closest := backup.Choose(p.peer.Links.Alive(p.peer.Closest(overlay.Key(p.peer.Self()), p.config.Replicas+spare)), p.config.Replicas)
	for _, id := range closest {
		p.peer.Links.Watch(id)
	}
	if slices.Equal(closest, p.tableBackups) {
		return
	}
	p.tableBackups = closest
	for _, t := range p.trees.All() {
		if t.forwarder.relays() {
			t.forwarder.backupsStale, t.feed.stale = true, true
		}
	}
}

// copyTable brings the backups up to date, at most once a tick.
func (fw *forwarder) copyTable() {
	f := fw.feed
	if !fw.backupsStale || f.effective != f.version || (!fw.backedUp && !fw.relays()) {
		return
	}
	m := &wire.TableCopy{Version: f.version}
	bytes := 0
	for _, r := range fw.routes.All() {
		if child, client := fw.Child(r.id.peer); !child || client || r.active == nil {
			continue
		}
		route := &wire.RouteCopy{Receiver: fw.peer.Contact(r.receiver()), Version: r.version()}
		route.Filters, route.Wheres = encodeFilters(r.active.filters)
		if bytes += textBytes(route.Filters) + textBytes(route.Wheres); bytes < wire.MaxBatchBytes && len(m.Routes) < maxCopiedRoutes {
			m.Routes = append(m.Routes, route)
		}
	}
	backups := fw.p.tableBackups
	if fw.IsRoot() {
		backups = backup.Choose(fw.Neighbours(), fw.p.config.Replicas)
	} else if !fw.backedUp {
		f.stale = true // the parent has yet to hear who they are
	}
	for _, id := range backups {
		fw.send(id, &wire.Scout{Body: &wire.Scout_TableCopy{TableCopy: m}})
	}
	fw.backupsStale, fw.backedUp = false, len(m.Routes) > 0
}

func (p *Protocol) onTableCopy(from overlay.ID, attribute string, m *wire.TableCopy) error {
	table := backup.Table{Version: m.Version, Expires: p.peer.Now().Add(2 * p.peer.Refresh())}
	for _, r := range m.Routes[:min(len(m.Routes), maxCopiedRoutes)] {
		filters, err := decodeFilters(attribute, r.Filters, r.Wheres)
		if err != nil {
			return err
		}
		receiver, ok := p.peer.Learn(r.Receiver)
		if ok && !slices.ContainsFunc(table.Routes, func(r backup.Route) bool { return r.Receiver == receiver }) {
			route := backup.Route{Receiver: receiver, Version: r.Version}
			setFilters(&route, filters)
			table.Routes = append(table.Routes, route)
		}
	}
	if !p.tables.Put(from, attribute, table) {
		p.peer.Counters.Refused++
	}
	return nil
}

// bridge keeps the route of a child that is down going for a while: to the far
// end of its shortcut, or through a backup. It reports whether there is a way.
func (fw *forwarder) bridge(r *route) bool {
	if r.active == nil {
		return false
	}
	if r.shortcut != nil && fw.peer.Links.IsDown(r.shortcut.to) {
		return false
	}
	if r.shortcut == nil {
		if r.backups = fw.peer.Links.Alive(r.backups); len(r.backups) == 0 {
			return false
		}
		r.via, r.acked = r.backups[0], nil
	}
	fw.linger(r)
	r.pending = nil
	r.window.Forget()
	fw.narrow()
	return true
}

func (fw *forwarder) linger(r *route) {
	if !r.bridged() {
		r.until = fw.peer.Now().Add(bridgeFor)
		fw.bridges++
		fw.stayInTree()
	}
}

// onBridge forwards a batch as the failed peer would have.
func (p *Protocol) onBridge(in protocol.Inbound, attribute string, m *wire.Bridge) error {
	b, err := decodeBatch(m.Batch.GetVersion(), m.Batch.GetStretch(), in.Copies)
	if err != nil {
		return err
	}
	table := p.tables.Get(overlay.ID(m.Failed), attribute)
	if table.Version != b.version {
		return nil
	}
	payloads := make([]predicate.Payload, len(b.entries))
	for i, e := range b.entries {
		payloads[i].Reset(e.Item.Payload)
	}
	for _, r := range table.Routes {
		if p.peer.Congested(r.Receiver) {
			continue
		}
		part, filters := batch{from: b.from, to: b.to}, filtersOf(r)
		for i, e := range b.entries {
			if matchesAny(filters, e, &payloads[i]) {
				part.entries = append(part.entries, e)
			}
		}
		stretch, copies := part.encode(nil)
		p.send(r.Receiver, attribute, &wire.Scout{Body: &wire.Scout_Batch{Batch: &wire.Batch{Version: r.Version, Stretch: stretch}}}, copies...)
	}
	return nil
}

// inherit has a new rendezvous serve its predecessor's children until they rejoin.
func (fw *forwarder) inherit() {
	for _, owner := range fw.p.tables.Owners(fw.Name) {
		if !fw.peer.Links.IsDown(owner) {
			continue
		}
		for _, copied := range fw.p.tables.Get(owner, fw.Name).Routes {
			id := routeID{peer: copied.Receiver}
			if id.peer != fw.peer.Self() && !fw.routes.Has(id) && !fw.peer.Links.IsDown(id.peer) {
				r := fw.addRoute(id)
				fw.linger(r)
				fw.propose(r, &interest{version: copied.Version, filters: filtersOf(copied)})
			}
		}
	}
}
