package gateway

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// The types of content.
const (
	typeJSON    = "application/json"
	typeLines   = "application/x-ndjson"
	typeEvents  = "text/event-stream"
	typeProblem = "application/problem+json"
)

// piece is how much of a body or an answer is moved at a time.
const piece = 32 << 10

// exchange is a request and its answer, with the limits on both. A ResponseWriter that
// has no deadlines, as under some middleware, works without them.
type exchange struct {
	gateway *Gateway
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	query   query
	held    int64 // of the gateway's room for bodies
}

// readBody takes room as the bytes come, so that a client which only promises a large
// body keeps nobody out.
func (x *exchange) readBody(limit int64) ([]byte, error) {
	tooLarge := problemf(http.StatusRequestEntityTooLarge, "the body is over the limit of %d MiB", limit>>20)
	switch encoding := x.r.Header.Get("Content-Encoding"); {
	case encoding != "" && encoding != "identity":
		return nil, problemf(http.StatusUnsupportedMediaType, "the body has the encoding %.40q; send it as it is", encoding)
	case x.r.ContentLength > limit:
		return nil, tooLarge
	case x.r.Body == nil || x.r.Body == http.NoBody:
		return nil, nil
	}
	_ = x.control.SetReadDeadline(time.Now().Add(x.gateway.timing.body))
	var body bytes.Buffer
	for {
		n, err := body.ReadFrom(io.LimitReader(x.r.Body, piece))
		if !x.gateway.bodies.TryAcquire(n) {
			return nil, problemf(http.StatusTooManyRequests, "over the limit of %d MiB for all bodies at a time", maxBodyBytes>>20)
		}
		switch x.held += n; {
		case x.held > limit:
			return nil, tooLarge
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, problemf(http.StatusRequestTimeout, "the body has not come within %v", x.gateway.timing.body)
		case err != nil:
			return nil, mistakef("", "reading the body: %w", err)
		case n < piece:
			return body.Bytes(), nil
		}
	}
}

func (x *exchange) releaseBody() { x.gateway.bodies.Release(x.held) }

// send writes data through to the client, and fails if that stops taking it.
func (x *exchange) send(data []byte) error {
	extend := func() { _ = x.control.SetWriteDeadline(time.Now().Add(x.gateway.timing.write)) }
	extend()
	for part := range slices.Chunk(data, piece) {
		if _, err := x.w.Write(part); err != nil {
			return err
		}
		extend()
	}
	return x.control.Flush()
}

// liftWriteDeadline is for the time between writes, since HTTP/2 ends an exchange at that
// deadline even if nothing is being written.
func (x *exchange) liftWriteDeadline() { _ = x.control.SetWriteDeadline(time.Time{}) }

// answer sends a whole answer. If the client has gone, there is nobody to tell.
func (x *exchange) answer(status int, contentType string, body []byte) {
	x.w.Header().Set("Content-Type", contentType)
	x.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	x.w.WriteHeader(status)
	_ = x.send(body)
}

func (x *exchange) fail(err error) {
	p := problemOf(err)
	if p.Status == http.StatusTooManyRequests || p.Status == http.StatusServiceUnavailable {
		x.w.Header().Set("Retry-After", "1")
	}
	if p.Status != http.StatusRequestTimeout {
		x.discardBody()
	}
	x.answer(p.Status, typeProblem, jsonLine(p))
}

// discardBody lets a client that sends all before it reads, as Python does, see the answer
// and not a broken pipe. One that waits for leave to send is spared sending.
func (x *exchange) discardBody() {
	const mostBytes, mostTime = 4 * maxBatchBytes, 10 * time.Second
	if x.r.ContentLength != 0 && x.r.Header.Get("Expect") == "" {
		_ = x.control.SetReadDeadline(time.Now().Add(mostTime))
		_, _ = io.CopyN(io.Discard, x.r.Body, mostBytes)
	}
}

// jsonLine is for this package's own types, which always encode.
func jsonLine[T any](value T) []byte {
	line, _ := notation.JSONLine(value)
	return line
}
