package gateway

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"mime"
	"net/http"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/internal/textfile"
	"github.com/smartpubsub/smartpubsub/pulsarcast/event"
)

const keyHeader = "Idempotency-Key"

// receipt says what became of an event.
type receipt struct {
	ID    string   `json:"id,omitempty"`
	Error *problem `json:"error,omitempty"`
}

func (g *Gateway) publish(x *exchange) error {
	key, err := idempotencyKey(x.r.Header)
	if err != nil {
		return err
	}
	mediaType, _, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type"))
	switch lines, single := mediaType == typeLines, x.query.Has("attributes"); {
	case lines && single:
		return mistakef("attributes", "lines of %s give their own attributes; to publish the body as one payload, send another type", typeLines)
	case lines:
		return g.publishLines(x, key)
	case !single:
		return mistakef("attributes", "it is missing; give a predicate, as in ?attributes=orders, or send lines as %s", typeLines)
	}
	d := notation.Draft{Key: key}
	if d.Attributes, err = x.query.attributes(); err != nil {
		return err
	}
	if d.Payload, err = x.readBody(smartpubsub.MaxPayload); err != nil {
		return err
	}
	r := g.publishAll(x.r.Context(), []notation.Draft{d})[0]
	if r.Error != nil {
		return r.Error
	}
	x.answer(http.StatusOK, typeJSON, jsonLine(r))
	return nil
}

// idempotencyKey takes the key bare, or in the quotes that the header's specification has.
func idempotencyKey(header http.Header) (string, error) {
	keys := header.Values(keyHeader)
	if len(keys) == 0 {
		return "", nil
	}
	key := keys[0]
	if n := len(key); n >= 2 && key[0] == '"' && key[n-1] == '"' {
		key = key[1 : n-1]
	}
	if key == "" || len(keys) > 1 {
		return "", mistakef(keyHeader, "give one key that is not empty, or leave the header out")
	}
	return key, nil
}

// publishLines reads every line before it publishes one. So a mistake publishes nothing,
// and a client that reads no answer until it has sent all can't block itself.
func (g *Gateway) publishLines(x *exchange, key string) error {
	body, err := x.readBody(maxBatchBytes)
	if err != nil {
		return err
	}
	drafts, err := decodeLines(body, key)
	if err != nil {
		return err
	}
	var (
		answer   []byte
		failures []*problem
	)
	for _, r := range g.publishAll(x.r.Context(), drafts) {
		if answer = append(answer, jsonLine(r)...); r.Error != nil {
			failures = append(failures, r.Error)
		}
	}
	switch len(failures) {
	case 0:
		x.answer(http.StatusOK, typeLines, answer)
	case len(drafts):
		return failures[0]
	default:
		x.answer(http.StatusMultiStatus, typeLines, answer)
	}
	return nil
}

// decodeLines gives the key to each line that has none of its own.
func decodeLines(body []byte, key string) (drafts []notation.Draft, err error) {
	for lines := textfile.NewReader(bytes.NewReader(body)); ; {
		line, err := lines.Next()
		switch {
		case err == io.EOF:
			return drafts, nil
		case err != nil:
			return nil, mistake("", fmt.Errorf("%w; nothing was published", err))
		case len(drafts) == maxBatchLines:
			return nil, problemf(http.StatusRequestEntityTooLarge, "the body is over the limit of %d lines", maxBatchLines)
		}
		d, err := notation.DecodeDraft(line.Text, false)
		if err = cmp.Or(err, event.CheckPayload(d.Payload)); err != nil {
			return nil, mistake("", fmt.Errorf("%w; nothing was published", &textfile.LineError{Line: line.Number, Err: err}))
		}
		d.Key, d.Line = cmp.Or(d.Key, key), line.Number
		drafts = append(drafts, d)
	}
}

// publishAll sends the events in order, none waiting for the one before.
func (g *Gateway) publishAll(ctx context.Context, drafts []notation.Draft) []receipt {
	ctx, cancel := context.WithTimeout(ctx, g.timing.network)
	defer cancel()
	receipts, pending := make([]receipt, len(drafts)), make([]*smartpubsub.Pending, len(drafts))
	fail := func(i int, err error) {
		receipts[i].Error = problemOf(err)
		receipts[i].Error.Line = drafts[i].Line
	}
	for i, d := range drafts {
		var err error
		if d.Key == "" {
			pending[i], err = g.node.PublishAsync(ctx, d.Attributes, d.Payload)
		} else {
			pending[i], err = g.node.PublishOnceAsync(ctx, d.Key, d.Attributes, d.Payload)
		}
		if err != nil {
			fail(i, err)
		}
	}
	for i, p := range pending {
		if p == nil {
			continue
		}
		if id, err := p.Wait(ctx); err != nil {
			fail(i, err)
		} else {
			receipts[i].ID = id.String()
		}
	}
	return receipts
}
