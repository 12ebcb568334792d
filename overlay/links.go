package overlay

import (
	"slices"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
)

// TickInterval is how often a node checks its deadlines. One coarse timer
// serves all protocols, so that what they send then shares a write.
const TickInterval = 500 * time.Millisecond

const (
	// A watched peer that was quiet for quietAfter is pinged, and is down if it
	// stays quiet for answerTrips round trips more, in which TCP sends a packet four
	// times. That wait is from minAnswer to maxAnswer, and answerWithin where the
	// round trip is unknown. Shorter times fail over sooner from a silent crash, and
	// cost more pings and more false alarms under load. A crash that resets the
	// connection is noticed at once.
	quietAfter   = time.Second
	answerTrips  = 10
	minAnswer    = 2 * time.Second
	maxAnswer    = 5 * time.Second
	answerWithin = 3 * time.Second
	// watchLease is how long one call of Watch lasts.
	watchLease = 3 * TickInterval
	// Peers that are down are tried again, ever more rarely, because after a
	// partition they are the only way back to the other side. One that said
	// goodbye is not, and is forgotten after maxRetry in case it is back.
	maxRetry    = 15 * time.Second
	forgetAfter = 24 * time.Hour
	maxDown     = 256
	// retriesPerTick keeps a long list of dead peers from costing many dials.
	retriesPerTick = 2
)

// Observer hears of changes to links.
type Observer interface {
	// Reset says that the peer is alive, but that messages either way may have
	// been lost, or that it has forgotten this node: say again what matters.
	Reset(peer ID)
	// Down says that the peer has crashed, left or been cut off.
	Down(peer ID)
}

// Links detects failed peers, with one heartbeat a peer however many trees and
// protocols rely on it. Any message counts as a heartbeat.
type Links struct {
	env      Env
	observer Observer
	up       Map[ID, *link]
	down     Map[ID, *outage]
	rivals   []*race
}

type link struct {
	heard   time.Time // the last sign of life
	message time.Time // the last whole message
	watched time.Time // the lease ends
	asked   time.Time // of the unanswered ping, or zero
	broken  bool      // a ping that says Lost is unanswered
	// While the link is broken, that ping was last sent at pinged, and has been
	// repeated so many times.
	pinged  time.Time
	repeats uint8
}

type outage struct {
	since, retry time.Time
	left         bool // with a goodbye
}

// race is a call of Nearest that nobody has won yet.
type race struct {
	peers  []ID
	winner func(ID)
}

// NewLinks returns a detector. Its owner passes on the Env's input to Heard,
// Receive and Broken, and calls Tick every TickInterval.
func NewLinks(env Env, observer Observer) *Links {
	return &Links{env: env, observer: observer}
}

// Watch asks to be told if the peer goes down. It is a lease: call it on every
// tick for as long as the peer matters.
func (l *Links) Watch(peer ID) {
	if peer == l.env.Self() || l.down.Has(peer) {
		return
	}
	l.link(peer).watched = l.env.Now().Add(watchLease)
}

func (l *Links) link(peer ID) *link {
	k := l.up.Get(peer)
	if k == nil {
		k = &link{heard: l.env.Now(), message: l.env.Now()}
		l.up.Set(peer, k)
		l.env.Protect(peer, true)
	}
	return k
}

// Check pings the peer now, because another has reported it down. Nobody's
// word is taken for that.
func (l *Links) Check(peer ID) {
	if peer == l.env.Self() || l.down.Has(peer) {
		return
	}
	if k := l.link(peer); k.asked.IsZero() {
		l.ask(peer, k)
	}
}

// IsDown reports whether the peer was found down and not heard from since.
func (l *Links) IsDown(peer ID) bool { return l.down.Has(peer) }

// HasVanished reports whether the peer went down, with no goodbye, after a time.
func (l *Links) HasVanished(peer ID, after time.Time) bool {
	o := l.down.Get(peer)
	return o != nil && !o.left && o.since.After(after)
}

// Alive returns those of the peers that are not down, reusing the slice.
func (l *Links) Alive(peers []ID) []ID {
	alive := peers[:0]
	for _, p := range peers {
		if !l.down.Has(p) {
			alive = append(alive, p)
		}
	}
	return alive
}

// Watched returns the peers that some protocol relies on.
func (l *Links) Watched() []ID { return l.up.Keys() }

// Nearest pings the peers and calls winner with the first to answer, or with
// "" if none does in time.
func (l *Links) Nearest(peers []ID, winner func(ID)) {
	r := &race{peers, winner}
	l.rivals = append(l.rivals, r)
	for _, p := range peers {
		l.send(p, &wire.Link{Ping: true})
	}
	l.env.After(UnderLoad(l.env, answerWithin), func() { l.finish(r, "") })
}

func (l *Links) finish(r *race, winner ID) {
	if i := slices.Index(l.rivals, r); i >= 0 {
		l.rivals = slices.Delete(l.rivals, i, i+1)
		r.winner(winner)
	}
}

// Heard notes that a message came from the peer.
func (l *Links) Heard(peer ID) {
	if k := l.up.Get(peer); k != nil {
		k.heard = l.env.Now()
		if k.message = k.heard; !k.broken {
			k.asked = time.Time{}
		}
	} else if l.down.Has(peer) {
		// It may not know that we gave it up.
		l.down.Delete(peer)
		l.Broken(peer)
	}
}

// Progress notes a sign of life that is not a message, such as part of a large one.
// The answer to a ping may be queued behind that.
//
// It may also be lost, and a broken link would then stay so for as long as it is busy.
// But each ping that says Lost has the peer resend, so it is repeated only when whole
// messages still come long after it, and ever more rarely.
func (l *Links) Progress(peer ID) {
	if k := l.up.Get(peer); k != nil {
		switch k.heard = l.env.Now(); {
		case !k.broken:
			k.asked = time.Time{}
		case k.message.Sub(k.pinged) >= ResendTimeout<<k.repeats:
			k.repeats++
			l.ask(peer, k)
		default:
			k.asked = k.heard
		}
	}
}

// Crossing reports whether a long message to or from a watched peer is under way.
// A request that is repeated meanwhile would only be answered twice.
func (l *Links) Crossing(peer ID) bool {
	k := l.up.Get(peer)
	return k != nil && k.heard.Sub(k.message) > TickInterval
}

// Receive handles a link message, after Heard.
func (l *Links) Receive(from ID, m *wire.Link) {
	if m.Goodbye {
		l.fail(from)
		l.down.Get(from).left = true
		return
	}
	if m.Ping {
		l.send(from, &wire.Link{Lost: m.Lost})
		if m.Lost {
			l.observer.Reset(from)
		}
		return
	}
	if k := l.up.Get(from); k != nil && k.broken && m.Lost {
		k.broken, k.asked = false, time.Time{}
		l.observer.Reset(from)
	}
	for _, r := range slices.Clone(l.rivals) {
		if slices.Contains(r.peers, from) {
			l.finish(r, from)
		}
	}
}

// Broken handles the loss of messages to the peer. One broken stream proves
// little, so the peer is pinged; it is down only if that fails too.
func (l *Links) Broken(peer ID) {
	if l.down.Has(peer) {
		return
	}
	k := l.link(peer)
	if k.broken {
		l.fail(peer)
		return
	}
	k.broken, k.repeats = true, 0
	l.ask(peer, k)
}

// Goodbye tells the watched peers that this node is leaving.
func (l *Links) Goodbye() {
	for peer := range l.up.All() {
		l.send(peer, &wire.Link{Goodbye: true})
	}
}

// Tick pings quiet peers, gives up silent ones, and retries those given up.
func (l *Links) Tick() {
	// An overloaded node pings less often, or its heartbeats alone could keep it so.
	now, quiet := l.env.Now(), max(quietAfter, UnderLoad(l.env, 0))
	for peer, k := range l.up.All() {
		switch {
		case !k.asked.IsZero():
			if Overdue(l.env, k.asked, l.answerTimeout(peer)) {
				l.fail(peer)
			}
		case now.After(k.watched):
			l.up.Delete(peer)
			l.env.Protect(peer, false)
		case now.Sub(k.heard) >= quiet:
			l.ask(peer, k)
		}
	}
	l.retry(now)
}

func (l *Links) answerTimeout(peer ID) time.Duration {
	if rtt, known := l.env.RTT(peer); known {
		return min(max(answerTrips*rtt, minAnswer), maxAnswer)
	}
	return answerWithin
}

// retry pings the peers whose retry is most overdue.
func (l *Links) retry(now time.Time) {
	for range retriesPerTick {
		var (
			peer ID
			due  *outage
		)
		for p, o := range l.down.All() {
			if age := now.Sub(o.since); age > forgetAfter || (o.left && age > maxRetry) {
				l.down.Delete(p)
			} else if !o.left && !now.Before(o.retry) && (due == nil || o.retry.Before(due.retry)) {
				peer, due = p, o
			}
		}
		if due == nil {
			return
		}
		due.retry = NextPoll(now, due.since, maxRetry)
		l.send(peer, &wire.Link{Ping: true})
	}
}

func (l *Links) ask(peer ID, k *link) {
	k.asked, k.pinged = l.env.Now(), l.env.Now()
	l.send(peer, &wire.Link{Ping: true, Lost: k.broken})
}

func (l *Links) fail(peer ID) {
	if l.down.Has(peer) {
		return
	}
	if l.up.Has(peer) {
		l.up.Delete(peer)
		l.env.Protect(peer, false)
	}
	now := l.env.Now()
	l.down.Push(peer, &outage{since: now, retry: now.Add(TickInterval)}, maxDown)
	l.observer.Down(peer)
}

func (l *Links) send(to ID, m *wire.Link) {
	l.env.Send(to, &wire.Message{Body: &wire.Message_Link{Link: m}})
}
