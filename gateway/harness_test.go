package gateway

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/smartpubsubtest"
)

// longWait is reached only by a test that fails.
const longWait = time.Minute

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	poll, deadline := time.NewTicker(5*time.Millisecond), time.After(longWait)
	defer poll.Stop()
	for !holds() {
		select {
		case <-poll.C:
		case <-deadline:
			t.Fatal("gave up waiting for", what)
		}
	}
}

func withTiming(change func(*timing)) Option {
	return func(c *config) error {
		change(&c.timing)
		return nil
	}
}

// site is a gateway that is being served.
type site struct {
	t *testing.T
	*Gateway
	*httptest.Server
}

func serveNode(t *testing.T, node *smartpubsub.Node, options ...Option) site {
	g := New(node, options...)
	s := site{t, g, httptest.NewServer(g)}
	t.Cleanup(s.Server.Close)
	t.Cleanup(g.Close)
	return s
}

// serve starts a network of one node, and its gateway.
func serve(t *testing.T, options ...Option) site {
	return serveNode(t, smartpubsubtest.Network(t, 1)[0], options...)
}

// request takes a line such as "GET /path", and headers such as "Name: value".
func (s site) request(line, body string, headers ...string) *http.Request {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), longWait)
	s.t.Cleanup(cancel)
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(ctx, method, s.URL+target, strings.NewReader(body))
	noError(s.t, err)
	for _, header := range headers {
		if name, value, _ := strings.Cut(header, ": "); name == "Host" {
			r.Host = value
		} else {
			r.Header.Add(name, value)
		}
	}
	return r
}

// reply is a response whose body is read bit by bit.
type reply struct {
	t *testing.T
	*http.Response
	*bufio.Reader
}

func (s site) send(r *http.Request, status int) reply {
	s.t.Helper()
	response, err := s.Client().Do(r)
	noError(s.t, err)
	s.t.Cleanup(func() { _ = response.Body.Close() })
	if response.StatusCode != status {
		start := make([]byte, 400)
		n, _ := response.Body.Read(start)
		s.t.Fatalf("%s %.100s with %v: got %s %s, want %d", r.Method, r.URL, r.Header, response.Status, start[:n], status)
	}
	return reply{s.t, response, bufio.NewReader(response.Body)}
}

func (s site) do(status int, line, body string, headers ...string) reply {
	s.t.Helper()
	return s.send(s.request(line, body, headers...), status)
}

const (
	asLines  = "Content-Type: " + typeLines
	asEvents = "Accept: " + typeEvents
)

func (s site) post(attributes, payload string, headers ...string) (id string) {
	s.t.Helper()
	return next[receipt](s.do(http.StatusOK, "POST /v1/events?attributes="+attributes, payload, headers...)).ID
}

func (s site) get(query string, headers ...string) reply {
	s.t.Helper()
	return s.do(http.StatusOK, "GET /v1/events?"+query, "", headers...)
}

// next decodes the next line.
func next[T any](r reply) (value T) {
	r.t.Helper()
	line, err := r.ReadBytes('\n')
	noError(r.t, err)
	noError(r.t, json.Unmarshal(line, &value))
	return value
}

// gives checks the payloads of the next events, and returns the last.
func (r reply) gives(payloads ...string) (e notation.Event) {
	r.t.Helper()
	for _, want := range payloads {
		if e = next[notation.Event](r); e.Payload == nil || *e.Payload != want {
			r.t.Fatalf("got %.300s, want the payload %.80q", jsonLine(e), want)
		}
	}
	return e
}

func (r reply) ends() {
	r.t.Helper()
	if rest, err := io.ReadAll(r); err != nil || len(rest) > 0 {
		r.t.Fatalf("got %.300q and %v, want the end", rest, err)
	}
}

// block returns the fields of the next block of Server-Sent Events. A comment has no name.
func (r reply) block() map[string]string {
	r.t.Helper()
	for fields := map[string]string{}; ; {
		line, err := r.ReadString('\n')
		if noError(r.t, err); line == "\n" {
			return fields
		}
		name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), ": ")
		fields[name] = value
	}
}

// idle reports whether the gateway holds no stream and no body.
func (s site) idle() bool {
	if !s.filters.TryAcquire(int64(s.maxFilters)) {
		return false
	}
	defer s.filters.Release(int64(s.maxFilters))
	if !s.bodies.TryAcquire(maxBodyBytes) {
		return false
	}
	s.bodies.Release(maxBodyBytes)
	return true
}
