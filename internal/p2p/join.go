package p2p

import (
	"slices"
	"time"
)

// joiner joins the network, and keeps the node joined. One goroutine runs it, and
// decides when the bootstrapper and the refresher do their work.
type joiner struct {
	group        *goroutineGroup
	mode         *mode
	kad          *kademlia
	table        *routingTable
	blocks       *blockStore
	reachability *reachability
	bootstrap    *bootstrapper
	refresher    *refresher
	timeouts     *timeouts
	book         *addressBook
	admission    *admission
	idle         *idleCloser

	// met says that a peer was reached that may lead to others, and asks for a refresh.
	met chan struct{}
	// joined is closed after the first refresh that a peer answers, or from the
	// start if there is no bootstrap peer.
	joined chan struct{}
}

func (j *joiner) finish() {
	if !isClosed(j.joined) {
		close(j.joined)
	}
}

// run does rounds of maintenance until the node leaves the network.
func (j *joiner) run() {
	var bootstrapAt, evictedAt, refreshAt, forgetAt time.Time
	pause, refreshPause := firstMaintenance, firstRefresh
	for {
		if !j.mode.isSettled() && j.bootstrap.err() != nil {
			j.reachability.settleIfDialled()
		}
		now, alone := time.Now(), j.table.Size() == 0
		if alone || !now.Before(bootstrapAt) {
			bootstrapAt = now.Add(bootstrapEvery)
			j.bootstrap.contactAll(j.met)
		}
		if !now.Before(evictedAt) {
			evictedAt = now.Add(retryEvictedEvery)
			j.retryEvicted()
		}
		// A client that has lost its last connection hears of no new servers.
		if alone || j.mode.isClient() && !slices.ContainsFunc(j.table.ListPeers(), j.book.connected) {
			refreshAt, refreshPause = now, firstRefresh
		}
		// A node that has joined leaves its table as it is until an overload is over.
		calm := !j.timeouts.overloaded() || !isClosed(j.joined)
		if calm && !alone && !now.Before(refreshAt) && j.refresher.refresh() {
			j.finish()
			refreshAt, refreshPause = time.Now().Add(refreshPause), min(4*refreshPause, refreshEvery)
		}
		// Otherwise a newcomer could displace a peer that the library itself added.
		j.table.MarkAllPeersIrreplaceable()
		if calm {
			j.refresher.measureRTTs()
		}
		j.blocks.expire()
		j.admission.maintain()
		j.idle.closeIdle()
		if !now.Before(forgetAt) {
			forgetAt = now.Add(j.timeouts.forgetEvery)
			j.book.forgetDeparted()
		}
		select {
		case <-j.met:
			refreshAt = now
		case <-time.After(pause):
			pause = min(2*pause, maintainEvery)
		case <-j.group.ctx.Done():
			return
		}
	}
}

// retryEvicted pings one evicted peer, and signals met if it answers.
func (j *joiner) retryEvicted() {
	p, ok := j.table.nextEvicted()
	if !ok {
		return
	}
	j.group.start(func() {
		if j.kad.ping(p) == nil {
			notify(j.met)
		}
	})
}
