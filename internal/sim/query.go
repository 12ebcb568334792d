package sim

import "time"

// The modelled sizes of the DHT's messages: a key with its framing, and a peer
// ID with a few addresses.
const (
	queryBytes = 60
	peerBytes  = 80
)

// query is one request to a DHT server, and its answer.
type query struct {
	asker    *env
	server   *Node
	deadline time.Duration
	stage    stage
	serve    func(server *env) (answerBytes int)
	done     func(answered bool)
}

type stage uint8

const (
	asking stage = iota
	answering
	failing
)

// query runs serve at the server once the request is there, and done back here.
// A server that refuses, or is silent for DialTimeout, leaves the routing table.
func (e *env) query(server *Node, requestBytes int, serve func(*env) int, done func(answered bool)) {
	net := e.net
	leaves := e.node.transmit(queryBytes + requestBytes)
	arrives := leaves + net.flight(e.node, server)
	if l := e.node.links.Get(server); (l == nil || l.conn == nil) && !neighbours(e.node, server) {
		arrives += net.roundTrip(e.node, server)
	}
	net.events.push(arrives, &query{asker: e, server: server, deadline: leaves + DialTimeout, serve: serve, done: done})
}

func (q *query) fire() {
	e, net := q.asker, q.asker.net
	switch {
	case e.ended:
	case q.stage == failing:
		e.forget(q.server)
		q.done(false)
	case q.stage == answering && e.node.side == q.server.side:
		e.notice(q.server)
		q.done(true)
	case vanishes(e.node, q.server) || q.server.Frozen():
		if net.now+redial >= q.deadline {
			q.stage = failing
		}
		net.events.push(net.in(min(redial, q.deadline-net.now)), q)
	case !q.server.Up():
		q.stage = failing
		net.events.push(net.now+net.flight(q.server, e.node), q)
	default:
		q.stage = answering
		leaves := q.server.transmit(queryBytes + q.serve(q.server.env))
		q.server.env.notice(e.node)
		net.events.push(leaves+net.flight(q.server, e.node), q)
	}
}
