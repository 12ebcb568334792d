package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/notation"
)

// cursorHeader gives the place at which a stream starts, for a reader that is cut off
// before its first event.
const cursorHeader = "Smartpubsub-Cursor"

func (g *Gateway) subscribe(x *exchange) error {
	in, err := x.query.interest()
	if err != nil {
		return err
	}
	if len(in.filters) == 0 {
		return mistakef("filter", "it is missing; give a predicate, as in ?filter=orders")
	}
	start, err := x.query.start(x.r.Header.Get("Last-Event-ID"), in.filters)
	if err != nil {
		return err
	}
	end, err := x.query.end()
	if err != nil {
		return err
	}
	if err := g.open.Err(); err != nil {
		return err
	}
	if !g.filters.TryAcquire(int64(len(in.filters))) {
		return problemf(http.StatusTooManyRequests, "over the limit of %d filters in open streams; try another node", g.maxFilters)
	}
	defer g.filters.Release(int64(len(in.filters)))

	ctx, cancel := context.WithCancel(x.r.Context())
	defer cancel()
	defer context.AfterFunc(g.open, cancel)()
	limited, stopWaiting := context.WithTimeout(ctx, g.timing.network)
	sub, err := g.node.SubscribeAny(limited, in.filters, start, end, smartpubsub.Where(in.where))
	if stopWaiting(); err != nil {
		return err
	}
	defer func() { _ = sub.Close() }()

	s := stream{exchange: x, sub: sub, framing: jsonLines{}}
	if strings.Contains(strings.ToLower(strings.Join(x.r.Header.Values("Accept"), ",")), typeEvents) {
		s.framing = serverSentEvents{}
	}
	if err := s.run(ctx); err != io.EOF && ctx.Value(http.ServerContextKey) != nil {
		// A stream that ended properly would pass for a complete one. Only a server
		// recovers from this, by cutting the connection.
		panic(http.ErrAbortHandler)
	}
	return nil
}

// stream carries a subscription to a client.
type stream struct {
	*exchange
	sub     *smartpubsub.Subscription
	framing framing
}

// run returns io.EOF if the subscription has come to its end.
func (s stream) run(ctx context.Context) error {
	header, cursor := s.w.Header(), s.sub.Cursor().String()
	header.Set("Content-Type", s.framing.contentType())
	header.Set("X-Accel-Buffering", "no") // Otherwise nginx holds events back.
	if cursor != "" {
		header.Set(cursorHeader, cursor)
	}
	s.w.WriteHeader(http.StatusOK)
	err := s.send(s.framing.start(cursor))
	for err == nil {
		s.liftWriteDeadline()
		frame, ended := s.next(ctx)
		if ended != nil && ended != io.EOF {
			return ended
		}
		if err = s.send(frame); err == nil {
			err = ended
		}
	}
	return err
}

// next waits for something to send. With io.EOF that is the last.
func (s stream) next(ctx context.Context) ([]byte, error) {
	quiet, cancel := context.WithTimeout(ctx, s.gateway.timing.keepAlive)
	defer cancel()
	e, err := s.sub.Next(quiet)
	switch {
	case err == nil:
		line := notation.NewEvent(e.ID, e.Author, e.Attributes, e.Payload, e.Time)
		line.Cursor = e.Cursor.String()
		return s.framing.event(jsonLine(line), line.Cursor), nil
	case errors.Is(err, smartpubsub.ErrGap):
		return s.framing.gap(jsonLine(gapLine{err.Error()})), nil
	case err == io.EOF:
		return s.framing.end(s.sub.Cursor().String()), err
	case err == quiet.Err() && ctx.Err() == nil:
		return s.framing.keepAlive(s.sub.Cursor().String()), nil
	}
	return nil, err
}

// gapLine says that events may have been missed.
type gapLine struct {
	Gap string `json:"gap"`
}
