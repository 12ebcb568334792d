package gateway

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/smartpubsubtest"
)

func TestAStreamStartsAndEndsWhereItIsAskedTo(t *testing.T) {
	t.Parallel()
	nodes := smartpubsubtest.Network(t, 2)
	s, other := serveNode(t, nodes[0]), serveNode(t, nodes[1])
	live := s.get("filter=a")
	all := []string{`{"n":1}`, `{"n":2}`, `{"n":3}`}
	for _, payload := range all {
		s.post("a/b", payload)
	}
	first := live.gives(all[0]).Cursor
	for query, want := range map[string][]string{
		"since=start":                            all,
		"since=1h&filter=b":                      all,
		"since=start&where=n<>2":                 {all[0], all[2]},
		"last=1":                                 all[2:],
		"last=1&where=n<3&after=":                all[1:2],
		"since=1ms&after=" + first:               all[1:],
		"last=1&after=" + first:                  all[1:],
		"after=" + live.Header.Get(cursorHeader): all,
		"since=" + time.Now().Add(-time.Hour).In(time.FixedZone("", 3600)).Format(time.RFC3339): all,
	} {
		r := other.get("filter=a&until=now&" + query)
		r.gives(want...)
		r.ends()
	}
}

func TestServerSentEventsCarryTheCursorFromTheStartToTheEnd(t *testing.T) {
	t.Parallel()
	s := serve(t)
	start := s.get("filter=a", asEvents).block()["id"]
	s.post("a", "one\n\ntwo")
	r := s.get("filter=a&until=now&after="+s.get("filter=a").Header.Get(cursorHeader), asEvents, "Last-Event-ID: "+start)
	r.block()
	event, end := r.block(), r.block()
	if !strings.Contains(event["data"], `"payload":"one\n\ntwo"`) || !strings.Contains(event["data"], `"cursor":"`+event["id"]+`"`) || event["event"] != "" {
		t.Errorf("the event is %v", event)
	}
	if r.ends(); end["event"] != "end" || end["id"] == "" {
		t.Errorf("the end is %v", end)
	}
}

// lostCursor returns a cursor in a log that no other network has.
func lostCursor(t *testing.T) string {
	gone := serve(t)
	gone.post("a", "x")
	return gone.get("filter=a&since=start").gives("x").Cursor
}

func TestAGapIsReportedInBothFormatsAndTheStreamGoesOn(t *testing.T) {
	t.Parallel()
	s, query := serve(t), "filter=a&after="+lostCursor(t)
	lines, events := s.get(query), s.get(query, asEvents)
	if events.block(); next[gapLine](lines).Gap == "" || events.block()["event"] != "gap" {
		t.Error("no gap, though nobody has the log of the cursor")
	}
	s.post("a", "later")
	lines.gives("later")
}

func TestAnIdleStreamIsKeptAliveBeyondTheTimeForAWrite(t *testing.T) {
	t.Parallel()
	g := New(smartpubsubtest.Network(t, 1)[0], withTiming(func(limits *timing) { limits.write, limits.keepAlive = 2*time.Second, 2200*time.Millisecond }))
	overHTTP1, overHTTP2 := site{t, g, httptest.NewServer(g)}, site{t, g, httptest.NewUnstartedServer(g)}
	overHTTP2.EnableHTTP2 = true
	overHTTP2.StartTLS()
	t.Cleanup(overHTTP1.Server.Close)
	t.Cleanup(overHTTP2.Server.Close)
	lines, events := overHTTP1.get("filter=a"), overHTTP2.get("filter=a", asEvents)
	events.block()
	if block := events.block(); block[""] != "keep-alive" || block["id"] == "" {
		t.Errorf("got %v", block)
	}
	if space, err := lines.Peek(1); string(space) != " " {
		t.Errorf("got %q, %v", space, err)
	}
	overHTTP1.post("a", "at last")
	lines.gives("at last")
}

func TestAReaderThatStallsOrVanishesHoldsBackNobodyAndIsLetGo(t *testing.T) {
	t.Parallel()
	node := smartpubsubtest.Network(t, 1)[0]
	s, impatient := serveNode(t, node), serveNode(t, node, WithMaxFilters(3), withTiming(func(limits *timing) { limits.write = 2 * time.Second }))
	reading, stalled, vanishing := s.get("filter=a"), impatient.get("filter=a"), impatient.get("filter=quiet&filter=calm")
	impatient.do(http.StatusTooManyRequests, "GET /v1/events?filter=a", "")
	noError(t, vanishing.Body.Close())
	eventually(t, "both to be let go", func() bool {
		payload := strings.Repeat("x", 32<<10)
		s.post("a", payload)
		reading.gives(payload)
		return impatient.idle()
	})
	if _, err := io.Copy(io.Discard, stalled); err == nil {
		t.Error("the stream that was cut looks complete")
	}
	noError(t, reading.Body.Close())
	eventually(t, "the filters to leave the node", func() bool {
		status, err := node.Status(t.Context())
		noError(t, err)
		return !slices.ContainsFunc(status.Trees, func(tree smartpubsub.TreeStatus) bool { return len(tree.Filters) > 0 })
	})
}

func TestClosingCutsStreamsSoThatTheyDoNotPassForComplete(t *testing.T) {
	t.Parallel()
	for _, stop := range []func(*Gateway){(*Gateway).Close, func(g *Gateway) { _ = g.node.Close() }} {
		s := serve(t)
		r := s.get("filter=a")
		stop(s.Gateway)
		if _, err := io.ReadAll(r); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("the stream ended with %v", err)
		}
		s.do(http.StatusServiceUnavailable, "GET /v1/events?filter=a", "")
	}
}

func TestANetworkWithoutALogStreamsButHasNoPast(t *testing.T) {
	t.Parallel()
	s := serveNode(t, smartpubsubtest.Network(t, 1, smartpubsub.WithTracking(false))[0])
	s.do(http.StatusBadRequest, "GET /v1/events?filter=a&last=1", "")
	r := s.get("filter=a")
	s.post("a", "x")
	r.gives("x")
}
