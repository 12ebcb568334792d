package gateway

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/smartpubsubtest"
)

func TestABodyArrivesWholeAtAnotherNodeSignedByTheGateway(t *testing.T) {
	t.Parallel()
	nodes := smartpubsubtest.Network(t, 3)
	in, out := serveNode(t, nodes[0]), serveNode(t, nodes[2])
	stream := out.get("filter=surf")
	// curl calls every body a form.
	id := in.post("surf/price=10", "attributes=other&a=1", "Content-Type: application/x-www-form-urlencoded")
	if e := stream.gives("attributes=other&a=1"); e.ID != id || e.Author != nodes[0].ID().String() || e.Attributes != "price=10/surf" {
		t.Errorf("got %+v for %s", e, id)
	}
	for _, payload := range []string{"", "two\nlines\r\n\ndata: x", strings.Repeat("x", smartpubsub.MaxPayload)} {
		in.post("surf", payload)
		stream.gives(payload)
	}
	in.post("surf", "\xff\x00")
	if e := next[notation.Event](stream); string(e.PayloadBase64) != "\xff\x00" {
		t.Errorf("got %+v", e)
	}
}

func TestLinesAreAnsweredInOrderAndAStreamCanBePublishedAgain(t *testing.T) {
	t.Parallel()
	s := serve(t)
	stream := s.get("filter=a")
	var lines, delivered strings.Builder
	const count = 1500 // more than a node has on their way at once
	for i := range count {
		fmt.Fprintf(&lines, `{"attributes":"a","payload":"%d"}`+"\r\n\r\n", i)
	}
	answer := s.do(http.StatusOK, "POST /v1/events", lines.String(), asLines+"; charset=utf-8")
	for i := range count {
		e := stream.gives(fmt.Sprint(i))
		if id := next[receipt](answer).ID; id != e.ID {
			t.Fatalf("line %d is answered with %s, and arrives as %s", i, id, e.ID)
		}
		if i < 2 {
			delivered.Write(jsonLine(e))
		}
	}
	answer.ends()
	s.do(http.StatusOK, "POST /v1/events", delivered.String(), asLines)
	stream.gives("0", "1")
}

func TestARepeatWithAKeyGetsTheFirstIDAtAnyGateway(t *testing.T) {
	t.Parallel()
	nodes := smartpubsubtest.Network(t, 2)
	one, other := serveNode(t, nodes[0]), serveNode(t, nodes[1])
	stream := one.get("filter=a")
	id := one.post("a", "first", "Idempotency-Key: k")
	lines := other.do(http.StatusOK, "POST /v1/events", `{"attributes":"a","payload":"first"}
		{"attributes":"a","payload":"first","idempotency_key":"another"}`, asLines, `Idempotency-Key: "k"`)
	if again, fresh := next[receipt](lines).ID, next[receipt](lines).ID; again != id || fresh == id {
		t.Errorf("after %s, the same key gave %s and another %s", id, again, fresh)
	}
	other.post("a", "second", "Idempotency-Key: k")
	stream.gives("first", "first", "second")
}

func TestAMistakeGetsItsPlaceAndCauseAndPublishesNothing(t *testing.T) {
	t.Parallel()
	s := serve(t)
	stream := s.get("filter=a")
	const good = `{"attributes":"a"}` + "\n"
	large := strings.Repeat("x", smartpubsub.MaxPayload+1)
	for _, c := range []struct {
		line, body, header string
		status             int
		want               string
	}{
		{"POST /v1/events", "x", "", 400, `"parameter":"attributes"`},
		{"POST /v1/events?attributes=a//b", "", "", 400, `"input":"a//b","position":3,"cause":`},
		{"POST /v1/events?attributes=a&attributes=b", "", "", 400, "2 times"},
		{"POST /v1/events?attributes=a", "", "Idempotency-Key: ", 400, `"parameter":"Idempotency-Key"`},
		{"POST /v1/events?attributes=a", good, asLines, 400, "their own attributes"},
		{"POST /v1/events?attributes=a", "x", "Content-Encoding: gzip", 415, "gzip"},
		{"POST /v1/events?attributes=a", large, "", 413, "1 MiB"},
		{"POST /v1/events", good + "\n" + `{"attributes":"a//"}`, asLines, 400, `"line":3,"input":"a//","position":3`},
		{"POST /v1/events", good + `{"attributes":"a","idempotency_key":""}`, asLines, 400, `"line":2`},
		{"POST /v1/events", good + "\xff", asLines, 400, `"line":2`},
		{"POST /v1/events", good + `{"attributes":"a","payload":"` + large + `"}`, asLines, 413, `"line":2`},
		{"GET /v1/events", "", "", 400, `"parameter":"filter"`},
		{"GET /v1/events?filter=a" + strings.Repeat("&filter=b", smartpubsub.MaxPredicates), "", "", 400, "the limit is 256"},
		{"GET /v1/events?filter=a&where=x==1", "", "", 400, `"parameter":"where","input":"x==1","position":2`},
		{"GET /v1/events?filter=a&where=", "", "", 400, "empty expression"},
		{"GET /v1/events?filter=a&wher=x>1", "", "", 400, `no parameter \"wher\"`},
		{"GET /v1/events?filter=a&where=x='a;b'", "", "", 400, "escape each value"},
		{"GET /v1/events?filter=a&where=x+like+'a%'", "", "", 400, "escape each value"},
		{"GET /v1/events?filter=a&since=10", "", "", 400, `"parameter":"since"`},
		{"GET /v1/events?filter=a&since=1h&last=1", "", "", 400, "only one of"},
		{"GET /v1/events?filter=a&last=0", "", "", 400, `"parameter":"last"`},
		{"GET /v1/events?filter=a&until=noon", "", "", 400, `"parameter":"until"`},
		{"GET /v1/events?filter=a", "", "Last-Event-ID: 7", 400, "not a cursor"},
		{"GET /v1/events?filter=b&after=" + stream.Header.Get(cursorHeader), "", "", 400, "the wrong cursor"},
		{"GET /v1/event", "", "", 404, "openapi.json"},
		{"PUT /v1/events", "", "", 405, "GET, POST"},
	} {
		r := s.do(c.status, c.line, c.body, strings.FieldsFunc(c.header, func(r rune) bool { return r == '\n' })...)
		if body, _ := io.ReadAll(r); r.Header.Get("Content-Type") != typeProblem || !strings.Contains(string(body), c.want) {
			t.Errorf("%.80s: got %s, want %s", c.line, body, c.want)
		}
	}
	unannounced := s.request("POST /v1/events?attributes=a", large)
	unannounced.ContentLength = -1
	s.send(unannounced, http.StatusRequestEntityTooLarge)
	s.post("a", "the first")
	stream.gives("the first")
}

func TestAClientThatSendsAllBeforeItReadsSeesWhyItIsRefused(t *testing.T) {
	t.Parallel()
	s := serve(t)
	conn, err := net.Dial("tcp", s.Listener.Addr().String())
	noError(t, err)
	defer func() { _ = conn.Close() }()
	noError(t, s.request("POST /v1/events?attributes=a", strings.Repeat("x", 8<<20)).Write(conn))
	if status, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(status, " 413 ") {
		t.Errorf("got %q, %v", status, err)
	}
}

func TestARefusedLineIsToldApartFromTheOthers(t *testing.T) {
	t.Parallel()
	s := serveNode(t, smartpubsubtest.Network(t, 1, smartpubsub.WithValidator(func(e *smartpubsub.Event) error {
		if len(e.Payload) == 0 {
			return errors.New("it is empty")
		}
		return nil
	}))[0])
	s.do(http.StatusForbidden, "POST /v1/events?attributes=a", "")
	answer := s.do(http.StatusMultiStatus, "POST /v1/events", `{"attributes":"a"}`+"\n"+`{"attributes":"a","payload":"x"}`, asLines)
	if refused, taken := next[receipt](answer), next[receipt](answer); refused.Error.Line != 1 || refused.Error.Status != 403 || taken.ID == "" {
		t.Errorf("got %+v and %+v", refused, taken)
	}
}

func TestAPublisherOverTheRateIsToldToWait(t *testing.T) {
	t.Parallel()
	s := serveNode(t, smartpubsubtest.Network(t, 1, smartpubsub.WithPublishRate(1))[0])
	eventually(t, "429", func() bool {
		response, err := s.Client().Do(s.request("POST /v1/events?attributes=a", ""))
		noError(t, errors.Join(err, response.Body.Close()))
		return response.StatusCode == http.StatusTooManyRequests && response.Header.Get("Retry-After") != ""
	})
}

func TestBodiesAreBoundedInTimeAndInAll(t *testing.T) {
	t.Parallel()
	s := serve(t, withTiming(func(limits *timing) { limits.body = 50 * time.Millisecond }))
	endless, writer := io.Pipe()
	defer func() { _ = writer.Close() }()
	slow := s.request("POST /v1/events?attributes=a", "")
	slow.Body, slow.ContentLength = endless, -1
	s.send(slow, http.StatusRequestTimeout)

	s = serve(t)
	noError(t, s.bodies.Acquire(t.Context(), maxBodyBytes-3))
	s.do(http.StatusTooManyRequests, "POST /v1/events?attributes=a", "four")
	s.post("a", "one")
	s.bodies.Release(maxBodyBytes - 3)
	eventually(t, "the room to be free", s.idle)
}

func TestMatchSaysWhyNot(t *testing.T) {
	t.Parallel()
	s := serve(t)
	for query, want := range map[string]string{
		"filter=b&filter=a&where=x=1&attributes=a": `{"match":true}`,
		"filter=a&where=x>1&attributes=a":          `{"match":false,"reason":"x > 1: x is 1"}`,
		"filter=a/n<1&attributes=a/n=2":            `{"match":false,"reason":"n: the event's n=2 lies outside n<1"}`,
		"attributes=a":                             `{}`,
		"filter=a+or+b":                            `{"warnings":["'a or b' is read literally`,
	} {
		if got := next[json.RawMessage](s.do(http.StatusOK, "POST /v1/match?"+query, `{"x":1}`)); !strings.HasPrefix(string(got), want) {
			t.Errorf("%s: got %s, want %s", query, got, want)
		}
	}
}
