package vitis

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
)

// maxPassing bounds the bytes of others' events that a node is passing on. The last
// quarter is for topics with none waiting, so that a busy one doesn't lock them out.
const maxPassing = 64 << 20

// receipt is an answer to be sent at the end of the turn.
type receipt struct {
	to      overlay.ID
	key     eventKey
	refusal string
}

func (ob *outboxes) onSubmit(n *neighbour, in protocol.Inbound, id topicID) error {
	own := in.From == ob.self.id
	switch {
	case !in.Msg.Submitted || len(in.Copies) > maxBatch:
		return errors.New("a submission is not marked as one, or is too long")
	case slices.ContainsFunc(in.Copies, func(c event.Copy) bool { return !belongs(c.Event, id) }):
		return errors.New("an event was submitted on a topic that it doesn't have")
	case !own && (n == nil || ob.client()):
		return nil // The link has just ended, and the sender will hear of that.
	}
	for i, c := range in.Copies {
		key := eventKey{id, idOf(c.Event)}
		if why := ob.objection(id, in.Rejected[i]); why != "" {
			ob.peer.Counters.Refused++
			ob.answer(in.From, key, why)
		} else if t := ob.paths.topic(id); own || t.interest != nil || t.asked(asksRelay) {
			ob.takeSubmitted(t, c, n)
			ob.answer(in.From, key, "")
		} else {
			ob.passOn(t, c, in.From)
		}
	}
	return nil
}

// objection says why the node doesn't take a submitted event, if it doesn't.
func (ob *outboxes) objection(id topicID, rejected error) string {
	switch {
	case rejected != nil:
		why := "the validator rejected the event: " + rejected.Error()
		return strings.ToValidUTF8(why[:min(len(why), maxRefusal)], "")
	case ob.passingBytes >= maxPassing || (ob.passingBytes >= maxPassing*3/4 && ob.active.Has(id)):
		return fmt.Sprintf("it is passing on %d bytes of events, which is the limit", ob.passingBytes)
	case ob.paths.topics.Len() >= maxKnownTopics && !ob.paths.topics.Has(id):
		return fmt.Sprintf("it carries %d topics, which is the limit", maxKnownTopics)
	}
	return ""
}

// takeSubmitted lets an event enter its topic here. The node then keeps a path
// for as long as the event is replayed, in case it is not where it thinks it is.
func (ob *outboxes) takeSubmitted(t *topic, c event.Copy, from *neighbour) {
	now := ob.now()
	if t.anchor == 0 {
		ob.paths.anchored = append(ob.paths.anchored, t)
		ob.paths.touch(t)
	}
	t.anchor = now + replayWindow
	ob.recent.accept(t, c, now, from)
}

func (ps *paths) expireAnchors(now time.Duration) {
	ps.anchored = slices.DeleteFunc(ps.anchored, func(t *topic) bool {
		if now >= t.anchor {
			t.anchor = 0
			ps.touch(t)
		}
		return t.anchor == 0
	})
}

func (ob *outboxes) passOn(t *topic, c event.Copy, from overlay.ID) {
	s := t.ensureTraffic().outbox.byID.Get(idOf(c.Event))
	if s == nil {
		s = &submission{Copy: c}
		ob.passingBytes += c.Size()
		ob.enqueue(t, s)
	}
	if !slices.Contains(s.senders, from) {
		s.senders = append(s.senders, from)
	}
}

func (ob *outboxes) answer(to overlay.ID, key eventKey, refusal string) {
	ob.receipts = append(ob.receipts, receipt{to, key, refusal})
}

func (ob *outboxes) sendReceipts() {
	for rest := ob.receipts; len(rest) > 0; {
		first := rest[0]
		m := &wire.VitisReceipt{Topic: uint32(first.key.topic), Refusal: first.refusal}
		for ; len(rest) > 0 && len(m.Ids) < maxBatch*idBytes; rest = rest[1:] {
			r := rest[0]
			if r.to != first.to || r.key.topic != first.key.topic || r.refusal != first.refusal {
				break
			}
			m.Ids = append(m.Ids, r.key.id[:]...)
		}
		ob.send(first.to, &wire.Vitis{Body: &wire.Vitis_Receipt{Receipt: m}})
	}
	ob.receipts = nil
}
