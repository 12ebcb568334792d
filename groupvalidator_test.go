package smartpubsub_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub"
)

func TestAGroupsPublisherHearsItsValidatorsObjection(t *testing.T) {
	t.Parallel()
	ctx, node := patient(t), cluster(t, 1, smartpubsub.WithValidator(func(e *smartpubsub.Event) error {
		if len(e.Payload) == 0 {
			return errors.New("say something")
		}
		return nil
	}))[0]
	group := must(node.OpenGroup(ctx, surf))(t)
	sub := must(node.JoinGroups(ctx, surf))(t)
	if _, err := group.Publish(ctx, surf, nil); !errors.Is(err, smartpubsub.ErrRefused) || !strings.Contains(err.Error(), "say something") {
		t.Errorf("got %v", err)
	}
	if id := must(group.Publish(ctx, surf, []byte("waves")))(t); must(sub.Next(ctx))(t).ID != id {
		t.Error("a rejected event was delivered")
	}
	if err := group.Close(); err != nil {
		t.Errorf("with nobody left behind, Close gave %v", err)
	}
}
