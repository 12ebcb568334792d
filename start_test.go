package smartpubsub_test

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// readToEnd returns the payloads of a subscription with UntilNow, sorted.
func readToEnd(t *testing.T, sub *smartpubsub.Subscription) string {
	t.Helper()
	var payloads []string
	for e, err := range sub.Events(patient(t)) {
		if err == nil {
			payloads = append(payloads, string(e.Payload))
		} else if !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}
	}
	return strings.Join(slices.Sorted(slices.Values(payloads)), " ")
}

func TestUntilNowEndsOnceEveryPredicateIsReadFromItsStart(t *testing.T) {
	t.Parallel()
	ctx, nodes := patient(t), cluster(t, 2)
	filters := []predicate.Predicate{predicate.MustParse("rain"), predicate.MustParse("snow"), predicate.MustParse("hail")}
	for _, name := range []string{"rain1", "rain2", "rain3", "snow1", "snow2"} {
		must(nodes[0].Publish(ctx, predicate.MustParse(name[:4]), []byte(name)))(t)
	}
	for _, c := range []struct {
		start smartpubsub.SubscribeOption
		want  string
	}{
		{smartpubsub.FromOldest(), "rain1 rain2 rain3 snow1 snow2"},
		{smartpubsub.Since(time.Time{}), "rain1 rain2 rain3 snow1 snow2"},
		{smartpubsub.Last(1), "rain3 snow2"},
		{smartpubsub.Last(0), ""},
	} {
		sub := must(nodes[1].SubscribeAny(ctx, filters, c.start, smartpubsub.UntilNow()))(t)
		if got := readToEnd(t, sub); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
		if got := readToEnd(t, must(nodes[0].SubscribeAny(ctx, filters, smartpubsub.After(sub.Cursor()), smartpubsub.UntilNow()))(t)); got != "" || sub.Cursor().IsZero() {
			t.Errorf("after the cursor %q of the end, got %q", sub.Cursor(), got)
		}
	}
}

func TestPublishingOnceTwiceGivesOneEvent(t *testing.T) {
	t.Parallel()
	ctx, nodes := patient(t), cluster(t, 2)
	first, second := must(nodes[0].PublishOnce(ctx, "key", surf, []byte("order")))(t), must(nodes[1].PublishOnce(ctx, "key", surf, []byte("order")))(t)
	if got := readToEnd(t, must(nodes[1].Subscribe(ctx, surf, smartpubsub.FromOldest(), smartpubsub.UntilNow()))(t)); first != second || got != "order" {
		t.Errorf("got the IDs %s and %s, and the events %q", first, second, got)
	}
	if _, err := nodes[0].PublishOnce(ctx, "", surf, nil); err == nil {
		t.Error("an empty key was taken")
	}
}

func TestWhatNeedsALogIsRefusedWhereThereIsNone(t *testing.T) {
	t.Parallel()
	for _, option := range []smartpubsub.Option{smartpubsub.WithTracking(false), smartpubsub.WithVitis()} {
		ctx, node := patient(t), cluster(t, 1, option)[0]
		_, errLast := node.Subscribe(ctx, surf, smartpubsub.Last(1))
		_, errUntil := node.Subscribe(ctx, surf, smartpubsub.UntilNow())
		_, errOnce := node.PublishOnce(ctx, "key", surf, nil)
		for _, err := range []error{errLast, errUntil, errOnce} {
			if err == nil || !strings.Contains(err.Error(), "keeps no log") {
				t.Errorf("got %v", err)
			}
		}
	}
}

func TestATopicsCursorResumesThatTopicAlone(t *testing.T) {
	t.Parallel()
	ctx, node := patient(t), cluster(t, 1)[0]
	topic := must(node.CreateTopic(ctx, smartpubsub.TopicSpec{Name: "log"}))(t)
	sub := must(topic.Subscribe(ctx))(t)
	must(topic.Publish(ctx, smartpubsub.Draft{}))(t)
	cursor := must(smartpubsub.ParseCursor(must(sub.Next(ctx))(t).Cursor.String()))(t)
	id := must(topic.Publish(ctx, smartpubsub.Draft{}))(t)
	if resumed := must(topic.SubscribeAfter(ctx, cursor, predicate.Predicate{}, predicate.Where{}))(t); must(resumed.Next(ctx))(t).ID != id {
		t.Error("it did not go on with the next event")
	}
	if _, err := node.Subscribe(ctx, surf, smartpubsub.After(cursor)); !errors.Is(err, smartpubsub.ErrWrongCursor) {
		t.Errorf("by content, the cursor gave %v", err)
	}
}
