package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// problem is an error in the form of RFC 9457.
type problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Detail string `json:"detail"`
	// A mistake in a request has a cause, and as much of its place as is known.
	Parameter string `json:"parameter,omitempty"`
	Line      int    `json:"line,omitempty"`
	Input     string `json:"input,omitempty"`
	Position  int    `json:"position,omitempty"`
	Cause     string `json:"cause,omitempty"`
}

func (p *problem) Error() string { return p.Detail }

func problemf(status int, format string, args ...any) *problem {
	return &problem{Title: http.StatusText(status), Status: status, Detail: fmt.Sprintf(format, args...)}
}

// mistake blames the request for err. The parameter, which may be a header, is empty if
// the fault is in none.
func mistake(parameter string, err error) *problem {
	p := problemf(http.StatusBadRequest, "%v", err)
	if errors.Is(err, smartpubsub.ErrTooLarge) {
		p = problemf(http.StatusRequestEntityTooLarge, "%v", err)
	}
	if p.Parameter, p.Cause = parameter, p.Detail; parameter != "" {
		p.Detail = parameter + ": " + p.Detail
	}
	if line, ok := errors.AsType[*textfile.LineError](err); ok {
		p.Line, p.Cause = line.Line, line.Err.Error()
	}
	if syntax, ok := errors.AsType[*predicate.SyntaxError](err); ok {
		p.Input, p.Position, p.Cause = syntax.Input, syntax.Position, syntax.Cause
	}
	return p
}

func mistakef(parameter, format string, args ...any) *problem {
	return mistake(parameter, fmt.Errorf(format, args...))
}

// problemOf gives an error of the node its status.
func problemOf(err error) *problem {
	if p, ok := errors.AsType[*problem](err); ok {
		return p
	}
	switch refused := errors.Is(err, smartpubsub.ErrRefused); {
	case refused && strings.Contains(err.Error(), "the limit"):
		// A refusal crosses the network as text, and each that may pass names its limit.
		return problemf(http.StatusTooManyRequests, "%v", err)
	case refused:
		return problemf(http.StatusForbidden, "%v", err)
	case errors.Is(err, smartpubsub.ErrClosed), errors.Is(err, context.Canceled):
		return problemf(http.StatusServiceUnavailable, "the node is stopping; try another")
	case errors.Is(err, context.DeadlineExceeded):
		return problemf(http.StatusServiceUnavailable, "the network has not answered in time, though an event may still arrive: %v", err)
	}
	// What is left is a request that this network can't serve, such as history without tracking.
	return mistake("", err)
}
