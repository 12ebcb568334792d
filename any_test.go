package smartpubsub_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestSeveralPredicatesGiveEachEventOnceFromAnyCursor(t *testing.T) {
	ctx, nodes, began := patient(t), cluster(t, 3), time.Now()
	rain, snow := predicate.MustParse("rain"), predicate.MustParse("snow")
	where := smartpubsub.Where(predicate.MustParseWhere("n >= 4"))
	live := must(nodes[1].SubscribeAny(ctx, []predicate.Predicate{snow, rain, snow}, where))(t)
	var want []string
	publish := func(attributes string, n int) {
		must(nodes[0].Publish(ctx, predicate.MustParse(attributes), fmt.Appendf(nil, `{"n":%d}`, n)))(t)
	}
	for n := range 20 {
		if publish([]string{"rain", "snow", "rain/snow", "sun"}[n%4], n); n >= 4 && n%4 != 3 {
			want = append(want, fmt.Sprintf(`{"n":%d}`, n))
		}
	}
	// Each log ends with a mark, so that a repeat would show before both have come.
	publish("rain/last", 98)
	publish("snow/last", 99)
	want = slices.Sorted(slices.Values(append(want, `{"n":98}`, `{"n":99}`)))

	past := must(nodes[2].SubscribeAny(ctx, []predicate.Predicate{rain, snow}, where, smartpubsub.Since(began)))(t)
	for _, sub := range []*smartpubsub.Subscription{live, past} {
		var got []string
		for marks := 0; marks < 2; {
			event := must(sub.Next(ctx))(t)
			if got = append(got, string(event.Payload)); event.Attributes.Has("last") {
				marks++
			}
			if len(got)%3 == 1 {
				cursor := must(smartpubsub.ParseCursor(event.Cursor.String()))(t)
				_ = sub.Close()
				sub = must(nodes[len(got)%2].SubscribeAny(ctx, []predicate.Predicate{snow, rain}, where, smartpubsub.After(cursor)))(t)
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("got %v", got)
		}
		for _, others := range [][]predicate.Predicate{{rain}, {rain, surf}} {
			if _, err := nodes[0].SubscribeAny(ctx, others, smartpubsub.After(sub.Cursor())); !errors.Is(err, smartpubsub.ErrWrongCursor) {
				t.Errorf("resuming %v: %v", others, err)
			}
		}
	}
	for _, bad := range [][]predicate.Predicate{nil, {rain, {}}} {
		if _, err := nodes[0].SubscribeAny(ctx, bad); err == nil {
			t.Errorf("subscribed to %q", bad)
		}
	}
}

func TestSeveralPredicatesAndAnExpressionWorkWithoutALog(t *testing.T) {
	for _, option := range []smartpubsub.Option{smartpubsub.WithTracking(false), smartpubsub.WithVitis()} {
		ctx, node := patient(t), cluster(t, 1, option)[0]
		filters := []predicate.Predicate{predicate.MustParse("rain"), predicate.MustParse("snow")}
		sub := must(node.SubscribeAny(ctx, filters, smartpubsub.Where(predicate.MustParseWhere("n > 0"))))(t)
		for n, attributes := range []string{"rain/snow", "rain/snow", "snow"} {
			payload := fmt.Sprintf(`{"n":%d}`, n)
			if must(node.Publish(ctx, predicate.MustParse(attributes), []byte(payload)))(t); n == 0 {
				continue
			}
			if got := must(sub.Next(ctx))(t); string(got.Payload) != payload {
				t.Errorf("got %s, want %s", got.Payload, payload)
			}
		}
	}
}
