package lab

import (
	"context"
	"sync"

	"github.com/smartpubsub/smartpubsub"
)

// inbox holds what a Client has delivered until a player reads it. It never blocks
// the client, which may deliver before Subscribe has returned, or after a crash.
type inbox struct {
	filled   chan struct{}
	mu       sync.Mutex
	payloads [][]byte
}

func newInbox() *inbox { return &inbox{filled: make(chan struct{}, 1)} }

func (in *inbox) put(payload []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.payloads = append(in.payloads, payload)
	select {
	case in.filled <- struct{}{}:
	default:
	}
}

func (in *inbox) take() (payload []byte, ok bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.payloads) == 0 {
		return nil, false
	}
	payload, in.payloads[0], in.payloads = in.payloads[0], nil, in.payloads[1:]
	return payload, true
}

func (in *inbox) Next(ctx context.Context) (*smartpubsub.Event, error) {
	for ctx.Err() == nil {
		if payload, ok := in.take(); ok {
			return &smartpubsub.Event{Payload: payload}, nil
		}
		select {
		case <-in.filled:
		case <-ctx.Done():
		}
	}
	return nil, ctx.Err()
}
