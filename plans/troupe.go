package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/testground/sdk-go/sync"
)

const (
	// chunkSize keeps a message, in base64, under the sync service's 32 KiB.
	chunkSize = 16 << 10
	// maxPost bounds what one instance can make another hold.
	maxPost = 256 << 20
)

// troupe is an instance's link to the others, through the sync service.
//
// The SDK panics if an answer comes as its request is cancelled, and stalls if
// a subscription is not read. So no request is ever cancelled, only abandoned,
// and every subscription is read until the client closes.
type troupe struct {
	client     sync.Client
	node, size int
}

// chunk is a piece of a value's JSON.
type chunk struct {
	Node int
	Data []byte
	Last bool
}

// arrive counts this instance as having reached a state.
func (t troupe) arrive(state string) error {
	_, err := t.client.SignalEntry(context.Background(), sync.State(state))
	return err
}

// await waits until count instances have reached a state.
func (t troupe) await(ctx context.Context, state string, count int) error {
	if count <= 0 {
		return nil
	}
	barrier, err := t.client.Barrier(context.Background(), sync.State(state), count)
	if err != nil {
		return err
	}
	select {
	case err := <-barrier.C:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// meet waits until all instances have reached a state.
func (t troupe) meet(ctx context.Context, state string) error {
	if err := t.arrive(state); err != nil {
		return err
	}
	return t.await(ctx, state, t.size)
}

// board is a topic on which an instance posts at most one value, of any size.
type board[T any] string

func (b board[T]) topic() *sync.Topic { return sync.NewTopic(string(b), chunk{}) }

func (b board[T]) post(t troupe, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	left := len(data)
	for piece := range slices.Chunk(data, chunkSize) {
		left -= len(piece)
		if _, err := t.client.Publish(context.Background(), b.topic(), chunk{t.node, piece, left == 0}); err != nil {
			return err
		}
	}
	return nil
}

// read waits for count values, and returns them by node.
func (b board[T]) read(ctx context.Context, t troupe, count int) (map[int]T, error) {
	chunks := make(chan chunk)
	sub, err := t.client.Subscribe(context.Background(), b.topic(), chunks)
	if err != nil {
		return nil, err
	}
	defer func() { go discard(chunks, sub) }()
	values, partial := map[int]T{}, map[int][]byte{}
	for len(values) < count {
		select {
		case c := <-chunks:
			partial[c.Node] = append(partial[c.Node], c.Data...)
			if c.Node < 0 || c.Node >= t.size || len(partial[c.Node]) > maxPost {
				return nil, fmt.Errorf("%s of node %d: no such node, or over %d bytes", b, c.Node, maxPost)
			}
			if c.Last {
				var value T
				if err := json.Unmarshal(partial[c.Node], &value); err != nil {
					return nil, fmt.Errorf("%s of node %d: %w", b, c.Node, err)
				}
				values[c.Node] = value
				delete(partial, c.Node)
			}
		case err := <-sub.Done():
			return nil, errors.Join(errors.New("the sync service ended a subscription"), err)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return values, nil
}

func discard(chunks <-chan chunk, sub *sync.Subscription) {
	for {
		select {
		case <-chunks:
		case <-sub.Done(): //nolint:errcheck // the subscription is over either way
			return
		}
	}
}

// exchange posts a value, and returns everyone's.
func (b board[T]) exchange(ctx context.Context, t troupe, value T) (map[int]T, error) {
	if err := b.post(t, value); err != nil {
		return nil, err
	}
	return b.read(ctx, t, t.size)
}

// failedElsewhere is the failure of another instance.
type failedElsewhere struct{ error }

const failures board[string] = "failures"

// together runs f, and ends it if any instance's f fails. Otherwise the rest
// would wait at the next barrier until the daemon's timeout.
func (t troupe) together(ctx context.Context, f func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		causes, _ := failures.read(ctx, t, 1) // f meets a broken sync service by itself
		for node, cause := range causes {
			cancel(failedElsewhere{fmt.Errorf("node %d failed: %s", node, cause)})
		}
	}()
	err := f(ctx)
	if err == nil {
		return nil
	}
	if cause, ok := errors.AsType[failedElsewhere](context.Cause(ctx)); ok {
		return cause
	}
	return errors.Join(err, failures.post(t, err.Error()))
}
