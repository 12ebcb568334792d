package guards

import (
	"testing"

	"github.com/smartpubsub/smartpubsub/fastdelivery"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestAMemberOfAGroupDropsWhatItsValidatorRejects(t *testing.T) {
	n, news := newNetwork(t, 2), predicate.MustParse("news")
	publisher := n.nodes[0]
	var group *fastdelivery.Group
	publisher.Do(func() { group = must(publisher.groups.Open(news, true, func(error) {})) })
	var inboxes []*inbox
	for _, member := range n.nodes {
		b := &inbox{net: n}
		member.Do(func() { must(member.groups.Join(group.Name(), news, b)) })
		inboxes = append(inboxes, b.awaitReady())
	}
	publisher.Do(func() {
		for _, payload := range []string{"ham", "spam", "eggs"} {
			must(group.Publish(news, []byte(payload), func(error) {}))
		}
	})
	for _, b := range inboxes {
		b.expect("ham", "eggs")
	}
}
