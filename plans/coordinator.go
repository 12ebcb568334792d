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

// coordinator is an instance's link to the others, through the sync service.
//
// The SDK panics if an answer comes as its request is cancelled, and stalls if
// a subscription is not read. So no request is ever cancelled, only abandoned,
// and every subscription is read until the client closes.
type coordinator struct {
	client     sync.Client
	node, size int
}

// chunk is a piece of a value's JSON.
type chunk struct {
	Node int
	Data []byte
	Last bool
}

// signal counts this instance as having reached a state.
func (co coordinator) signal(state string) error {
	_, err := co.client.SignalEntry(context.Background(), sync.State(state))
	return err
}

// await waits until count instances have reached a state.
func (co coordinator) await(ctx context.Context, state string, count int) error {
	if count <= 0 {
		return nil
	}
	reached, err := co.client.Barrier(context.Background(), sync.State(state), count)
	if err != nil {
		return err
	}
	select {
	case err := <-reached.C:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// barrier waits until all instances have reached a state.
func (co coordinator) barrier(ctx context.Context, state string) error {
	if err := co.signal(state); err != nil {
		return err
	}
	return co.await(ctx, state, co.size)
}

// syncTopic is a topic of the sync service on which each instance posts at most
// one value, of any size.
type syncTopic[T any] string

func (s syncTopic[T]) topic() *sync.Topic { return sync.NewTopic(string(s), chunk{}) }

func (s syncTopic[T]) post(co coordinator, value T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	left := len(data)
	for piece := range slices.Chunk(data, chunkSize) {
		left -= len(piece)
		if _, err := co.client.Publish(context.Background(), s.topic(), chunk{co.node, piece, left == 0}); err != nil {
			return err
		}
	}
	return nil
}

// read waits for count values, and returns them by node.
func (s syncTopic[T]) read(ctx context.Context, co coordinator, count int) (map[int]T, error) {
	chunks := make(chan chunk)
	sub, err := co.client.Subscribe(context.Background(), s.topic(), chunks)
	if err != nil {
		return nil, err
	}
	defer func() { go discard(chunks, sub) }()
	values, partial := map[int]T{}, map[int][]byte{}
	for len(values) < count {
		select {
		case c := <-chunks:
			partial[c.Node] = append(partial[c.Node], c.Data...)
			if c.Node < 0 || c.Node >= co.size || len(partial[c.Node]) > maxPost {
				return nil, fmt.Errorf("%s of node %d: no such node, or over %d bytes", s, c.Node, maxPost)
			}
			if c.Last {
				var value T
				if err := json.Unmarshal(partial[c.Node], &value); err != nil {
					return nil, fmt.Errorf("%s of node %d: %w", s, c.Node, err)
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
func (s syncTopic[T]) exchange(ctx context.Context, co coordinator, value T) (map[int]T, error) {
	if err := s.post(co, value); err != nil {
		return nil, err
	}
	return s.read(ctx, co, co.size)
}

// failedElsewhere is the failure of another instance.
type failedElsewhere struct{ error }

const failures syncTopic[string] = "failures"

// failTogether runs f, and ends it if any instance's f fails. Otherwise the rest
// would wait at the next barrier until the daemon's timeout.
func (co coordinator) failTogether(ctx context.Context, f func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	go func() {
		causes, _ := failures.read(ctx, co, 1) // if the sync service is broken, f fails too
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
	return errors.Join(err, failures.post(co, err.Error()))
}
