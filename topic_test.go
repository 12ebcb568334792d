package smartpubsub_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestANewcomerFetchesTheHistoryAfterAuthorAndPublishersHaveLeft(t *testing.T) {
	for name, options := range map[string][]smartpubsub.Option{"write-behind": nil, "store-first": {smartpubsub.WithStoreFirst()}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, nodes := patient(t), cluster(t, 7, options...)
			stays, leavers := nodes[0], nodes[4:]
			created := must(leavers[0].CreateTopic(ctx, smartpubsub.TopicSpec{Name: "log"}))(t)
			var ids []cid.Cid
			for round := range 4 {
				if round == 2 {
					must(created.Update(ctx, func(s *smartpubsub.TopicSpec) { s.Name = "logbook" }))(t)
				}
				for _, node := range leavers {
					topic := must(node.OpenTopic(ctx, created.ID()))(t)
					ids = append(ids, must(topic.Publish(ctx, smartpubsub.Draft{Payload: fmt.Append(nil, len(ids))}))(t))
				}
			}
			for _, node := range slices.Backward(leavers) {
				if err := node.Close(); err != nil {
					t.Fatal(err)
				}
			}

			newcomer := nodeOn(t, loopbackHost(t), smartpubsub.WithBootstrap(stays.AddrInfo()), smartpubsub.WithClientMode())
			// It has no neighbour in any tree yet, so this comes from the DHT.
			if e := must(newcomer.FetchEvent(ctx, ids[0]))(t); string(e.Payload) != "0" || e.Scope != created.ID() {
				t.Errorf("by its ID, the first event is %+v", e)
			}
			topic := must(newcomer.OpenTopic(ctx, created.ID()))(t)
			if d := must(topic.Descriptor(ctx))(t); d.Name != "logbook" || d.Author != leavers[0].ID() || d.Parent != created.ID() {
				t.Errorf("the topic is %+v", d)
			}
			seen := map[cid.Cid]bool{}
			for _, e := range must(topic.History(ctx, smartpubsub.Walk{}))(t).Events {
				i := slices.Index(ids, e.ID)
				if string(e.Payload) != fmt.Sprint(i) || e.Author != leavers[i%3].ID() || slices.ContainsFunc(e.Parents, func(id cid.Cid) bool { return !seen[id] }) {
					t.Errorf("event %d is %+v, or came before a parent", i, e)
				}
				seen[e.ID] = true
			}
			if len(seen) != len(ids) {
				t.Errorf("the history has %d events of %d", len(seen), len(ids))
			}
		})
	}
}

func TestARequestOfTheLargestPayloadArrivesWithItsParentsAndBothSigners(t *testing.T) {
	ctx, nodes := patient(t), cluster(t, 3)
	created := must(nodes[0].CreateTopic(ctx, smartpubsub.TopicSpec{
		Name: "forum", Linking: smartpubsub.LinkCustom,
		AllowedPublishers: smartpubsub.PeerList{Enabled: true, Peers: []peer.ID{nodes[0].ID()}},
		RequestToPublish:  smartpubsub.PeerList{Enabled: true, Peers: []peer.ID{nodes[1].ID()}},
	}))(t)
	member, stranger := must(nodes[1].OpenTopic(ctx, created.ID()))(t), must(nodes[2].OpenTopic(ctx, created.ID()))(t)
	replies := predicate.MustParse("reply")
	sub := must(stranger.SubscribeMatching(ctx, replies))(t)

	post := must(created.Publish(ctx, smartpubsub.Draft{}))(t)
	payload := bytes.Repeat([]byte{7}, smartpubsub.MaxPayload)
	id := must(member.Publish(ctx, smartpubsub.Draft{Attributes: replies, Payload: payload, Parents: []cid.Cid{post}}))(t)
	e := must(sub.Next(ctx))(t)
	if e.ID != id || !bytes.Equal(e.Payload, payload) || e.Author != nodes[1].ID() || e.Publisher != nodes[0].ID() || !slices.Equal(e.Parents, []cid.Cid{post}) {
		t.Errorf("got %s by %s through %s, with %d bytes and the parents %v", e.ID, e.Author, e.Publisher, len(e.Payload), e.Parents)
	}

	_, tooLarge := member.Publish(ctx, smartpubsub.Draft{Payload: append(payload, 7)})
	_, notListed := stranger.Publish(ctx, smartpubsub.Draft{})
	_, notAuthor := member.Update(ctx, func(*smartpubsub.TopicSpec) {})
	_, notTopic := nodes[2].OpenTopic(ctx, post)
	for i, c := range [][2]error{
		{tooLarge, smartpubsub.ErrTooLarge}, {notListed, smartpubsub.ErrRefused},
		{notAuthor, smartpubsub.ErrRefused}, {notTopic, smartpubsub.ErrUnknownTopic},
	} {
		if !errors.Is(c[0], c[1]) {
			t.Errorf("call %d: got %v, want %v", i, c[0], c[1])
		}
	}
}
