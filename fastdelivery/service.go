package fastdelivery

import (
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// Service is a node's part in groups, as publisher, subscriber, helper and
// keeper of boards. Its methods are called on the node's loop.
type Service struct {
	peer   *protocol.Peer
	config Config

	groups        overlay.Map[cid.Cid, *Group]
	subscriptions overlay.Map[uint64, *subscription] // by token
	helperTerms   overlay.Map[cid.Cid, *helperTerm]
	boards        *boards

	lastSeq  uint64        // of this node's latest event in any group
	inFlight overlay.Tally // unacknowledged bytes
	leaving  bool
	unshared int // bytes added to windows since shareMemory

	// Work for the end of the turn.
	awake      []*stream
	unbalanced []*region
	toSettle   overlay.WorkList[*Group]
	toAnswer   overlay.WorkList[*helperTerm]
}

// New adds FastDelivery to a node. Every node should have it, since any may be
// the rendezvous of a board.
func New(peer *protocol.Peer, config Config) *Service {
	s := &Service{peer: peer, config: config.withDefaults(), inFlight: overlay.Tally{}}
	s.boards = newBoards(peer, s.config.Replicas)
	peer.Register(s)
	return s
}

// Receive implements protocol.Service.
func (s *Service) Receive(in protocol.Inbound) {
	m := in.Msg.GetGroup()
	if m == nil {
		return
	}
	if board := m.GetBoard(); board != nil {
		s.boards.receive(in.From, board)
		return
	}
	id, err := cid.Cast(m.Id)
	if err != nil {
		s.peer.Malformed(in.From, err)
		return
	}
	from := memberID{in.From, m.Token}
	switch m.Body.(type) {
	case *wire.Group_Join, *wire.Group_Leave, *wire.Group_Helping, *wire.Group_Probed:
		s.toPublisher(from, id, m)
	case *wire.Group_Pull, *wire.Group_Ack:
		s.toStream(from, id, m)
	case *wire.Group_Place, *wire.Group_End, *wire.Group_Assign, *wire.Group_Batch:
		s.toSubscriber(from, id, m, in)
	}
}

func (s *Service) toPublisher(from memberID, id cid.Cid, m *wire.Group) {
	g := s.groups.Get(id)
	if g == nil {
		if m.GetJoin() != nil {
			s.sendEnd(from, id, "")
		}
		return
	}
	switch body := m.Body.(type) {
	case *wire.Group_Join:
		g.onJoin(from, body.Join)
	case *wire.Group_Leave:
		g.remove(from)
	case *wire.Group_Helping:
		g.onHelping(from.peer, body.Helping)
	case *wire.Group_Probed:
		g.onProbed(from, body.Probed)
	}
}

func (s *Service) toStream(from memberID, id cid.Cid, m *wire.Group) {
	var st *stream
	if g := s.groups.Get(id); g != nil {
		st = g.feed.streams.Get(from)
	} else if r := s.helperTerms.Get(id); r != nil {
		st = r.feed.streams.Get(from)
	}
	switch {
	case st == nil:
	case m.GetAck() != nil:
		st.onAck(m.GetAck())
	case from.token != 0:
		st.onPull(m.GetPull())
	}
}

func (s *Service) toSubscriber(from memberID, id cid.Cid, m *wire.Group, in protocol.Inbound) {
	if batch := m.GetBatch(); batch != nil && from.token == 0 {
		if r := s.helperTerms.Get(id); r != nil && r.owner.name.Publisher == from.peer {
			r.onBatch(batch, in.Copies)
		}
		return
	}
	sub := s.subscriptions.Get(from.token)
	if sub == nil || sub.id != id || sub.end != nil {
		if m.GetEnd() == nil {
			s.sendLeave(from, id)
		}
		return
	}
	if batch := m.GetBatch(); batch != nil {
		sub.onBatch(in, batch)
		return
	}
	if from.peer != sub.name.Publisher {
		return
	}
	switch body := m.Body.(type) {
	case *wire.Group_Place:
		sub.onPlace(body.Place)
	case *wire.Group_End:
		sub.onEnd(body.End)
	case *wire.Group_Assign:
		sub.onAssign(body.Assign)
	}
}

// Flush implements protocol.Service. It sends the turn's events, one batch a stream.
func (s *Service) Flush() {
	s.flushStreams()
	s.toAnswer.Pass((*helperTerm).answer)
	for _, r := range take(&s.unbalanced) {
		r.balance()
	}
	s.toSettle.Pass((*Group).settle)
	s.boards.flush()
	s.flushStreams() // The application's callbacks may have published.
}

func (s *Service) flushStreams() {
	s.awake = slices.DeleteFunc(s.awake, func(st *stream) bool {
		st.flush()
		st.awake = st.state == behind
		return !st.awake
	})
}

// take empties a list of work, which may be added to while it is done.
func take[T any](list *[]T) []T {
	taken := *list
	*list = nil
	return taken
}

// Tick implements protocol.Service.
func (s *Service) Tick() {
	now := s.peer.Now()
	for _, g := range s.groups.All() {
		g.tick(now)
	}
	for _, sub := range s.subscriptions.All() {
		sub.tick(now)
	}
	for _, r := range s.helperTerms.All() {
		r.tick(now)
	}
	s.boards.tick(now)
}

// Reset implements overlay.Observer.
func (s *Service) Reset(peer overlay.ID) {
	for _, g := range s.groups.All() {
		g.reset(peer)
	}
	for _, sub := range s.subscriptions.All() {
		sub.reset(peer)
	}
	s.boards.reset(peer)
}

// Down implements overlay.Observer.
func (s *Service) Down(peer overlay.ID) {
	for _, g := range s.groups.All() {
		for _, m := range slices.Clone(g.byPeer[peer]) {
			g.lose(m.memberID)
		}
	}
	for _, sub := range s.subscriptions.All() {
		sub.down(peer)
	}
}

// Leave implements protocol.Service. It closes the node's groups and leaves others'.
func (s *Service) Leave() bool {
	if !s.leaving {
		s.leaving = true
		for _, sub := range s.subscriptions.All() {
			sub.Cancel()
			sub.sink.End(protocol.ErrClosed)
		}
		for _, g := range s.groups.All() {
			g.close(lingerLeaving)
		}
		s.boards.leave()
		s.Flush()
	}
	return s.groups.Len() == 0
}

func (s *Service) send(to memberID, id cid.Cid, m *wire.Group, copies ...event.Copy) {
	m.Id, m.Token = id.Bytes(), to.token
	s.peer.Send(to.peer, &wire.Message{Body: &wire.Message_Group{Group: m}}, copies...)
}

func (s *Service) sendLeave(to memberID, id cid.Cid) {
	s.send(to, id, &wire.Group{Body: &wire.Group_Leave{Leave: &wire.GroupLeave{}}})
}

func (s *Service) sendEnd(to memberID, id cid.Cid, refusal string) {
	s.send(to, id, &wire.Group{Body: &wire.Group_End{End: &wire.GroupEnd{Refusal: refusal}}})
}

// randomID returns a random number that is not zero.
func randomID(p *protocol.Peer) uint64 { return p.Rand().Uint64() | 1 }
