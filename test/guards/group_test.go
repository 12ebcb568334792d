package guards

import (
	"testing"

	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/internal/wire"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

// A member checks a batch in the same way whoever its source is, so here the
// publisher's node stands in for a helper that sends what it likes.
func TestAMemberDeliversOnlyItsGroupsEventsThatMatch(t *testing.T) {
	const matching = "news/score=3"
	for name, c := range map[string]struct {
		attributes                                  string
		otherAuthor, otherSession, otherGroup, good bool
	}{
		"a good event":         {attributes: matching, good: true},
		"by another author":    {attributes: matching, otherAuthor: true},
		"of another session":   {attributes: matching, otherSession: true},
		"of another group":     {attributes: matching, otherGroup: true},
		"outside the group":    {attributes: "news/score=9"},
		"outside the interest": {attributes: "news/score=1"},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t, 3)
			publisher, member, signer := n.nodes[0], n.nodes[1], n.nodes[0]
			group := fastdelivery.Name{Publisher: publisher.ID(), Predicate: predicate.MustParse("news/score<5")}
			publisher.Do(func() { must(publisher.groups.Open(group.Predicate, true, func(error) {})) })
			scope := must(group.ID())
			if c.otherGroup {
				scope = elsewhere
			}
			if c.otherAuthor {
				signer = n.nodes[2]
			}
			// A forger can choose any session, so only the one case may differ in that.
			publisher.rewrite = func(_ overlay.ID, m *wire.Message) {
				if place := m.GetGroup().GetPlace(); place != nil {
					if place.Session = signer.peer.Source().Session; c.otherSession {
						place.Session++
					}
				}
			}
			b := &inbox{net: n}
			member.Do(func() { must(member.groups.Join(group, predicate.MustParse("news/score>2"), b)) })
			b.awaitReady()
			publisher.sendBatch(member, signer.sign(c.attributes, name, scope))
			if c.good {
				b.expect(name)
			} else {
				b.expect()
			}
		})
	}
}

// sendBatch sends a first batch to the member that the publisher placed last.
func (n *node) sendBatch(member *node, e *event.Event) {
	placed := n.lastSent(func(m *wire.Message) bool { return m.GetGroup().GetPlace() != nil }).GetGroup()
	batch := &wire.Group{Id: placed.Id, Token: placed.Token, Body: &wire.Group_Batch{Batch: &wire.GroupBatch{Through: e.Seq}}}
	n.inject(member, &wire.Message{Body: &wire.Message_Group{Group: batch}}, e)
}
