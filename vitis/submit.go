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

// maxPassing bounds the bytes of others' events that a node is passing on.
const maxPassing = 64 << 20

// receipt is an answer to be sent at the end of the turn.
type receipt struct {
	to      overlay.ID
	key     eventKey
	refusal string
}

func (p *Protocol) onSubmit(n *neighbour, in protocol.Inbound, id topicID) error {
	own := in.From == p.self.id
	switch {
	case !in.Msg.Submitted || len(in.Copies) > maxBatch:
		return errors.New("a submission is not marked as one, or is too long")
	case slices.ContainsFunc(in.Copies, func(c event.Copy) bool { return !belongs(c.Event, id) }):
		return errors.New("an event was submitted on a topic that it doesn't have")
	case !own && (n == nil || p.client()):
		return nil // The link has just ended, and the sender will hear of that.
	}
	for i, c := range in.Copies {
		key := eventKey{id, idOf(c.Event)}
		if why := p.objection(id, in.Rejected[i]); why != "" {
			p.peer.Counters.Refused++
			p.answer(in.From, key, why)
		} else if t := p.topic(id); own || t.interest != nil || t.asked(asksRelay) {
			p.takeSubmitted(t, c, n)
			p.answer(in.From, key, "")
		} else {
			p.passOn(t, c, in.From)
		}
	}
	return nil
}

// objection says why the node doesn't take a submitted event, if it doesn't.
func (p *Protocol) objection(id topicID, rejected error) string {
	switch {
	case rejected != nil:
		why := "the validator rejected the event: " + rejected.Error()
		return strings.ToValidUTF8(why[:min(len(why), maxRefusal)], "")
	case p.outboxes.passing >= maxPassing:
		return fmt.Sprintf("it is passing on %d bytes of events, which is the limit", maxPassing)
	case p.topics.Len() >= maxKnownTopics && !p.topics.Has(id):
		return fmt.Sprintf("it carries %d topics, which is the limit", maxKnownTopics)
	}
	return ""
}

// takeSubmitted lets an event enter its topic here. The node then keeps a path
// for as long as the event is replayed, in case it is not where it thinks it is.
func (p *Protocol) takeSubmitted(t *topic, c event.Copy, from *neighbour) {
	now := p.now()
	if t.anchor == 0 {
		p.anchored = append(p.anchored, t)
		p.touch(t)
	}
	t.anchor = now + replayWindow
	p.accept(t, c, now, from)
}

func (p *Protocol) weighAnchors(now time.Duration) {
	p.anchored = slices.DeleteFunc(p.anchored, func(t *topic) bool {
		if now >= t.anchor {
			t.anchor = 0
			p.touch(t)
		}
		return t.anchor == 0
	})
}

func (p *Protocol) passOn(t *topic, c event.Copy, from overlay.ID) {
	s := t.events().outbox.queue.Get(idOf(c.Event))
	if s == nil {
		s = &submission{Copy: c}
		p.outboxes.passing += c.Size()
		p.enqueue(t, s)
	}
	if !slices.Contains(s.senders, from) {
		s.senders = append(s.senders, from)
	}
}

func (p *Protocol) answer(to overlay.ID, key eventKey, refusal string) {
	p.outboxes.receipts = append(p.outboxes.receipts, receipt{to, key, refusal})
}

func (p *Protocol) sendReceipts() {
	for rest := p.outboxes.receipts; len(rest) > 0; {
		first := rest[0]
		m := &wire.VitisReceipt{Topic: uint32(first.key.topic), Refusal: first.refusal}
		for ; len(rest) > 0 && len(m.Ids) < maxBatch*idBytes; rest = rest[1:] {
			r := rest[0]
			if r.to != first.to || r.key.topic != first.key.topic || r.refusal != first.refusal {
				break
			}
			m.Ids = append(m.Ids, r.key.id[:]...)
		}
		p.send(first.to, &wire.Vitis{Body: &wire.Vitis_Receipt{Receipt: m}})
	}
	p.outboxes.receipts = nil
}
