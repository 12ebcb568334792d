package main

import (
	"context"
	"encoding/json"
	"fmt"
	"reflect"
	"sync"

	"github.com/testground/sdk-go/runtime"
	tgsync "github.com/testground/sdk-go/sync"
)

// service stands in for the sync service, which listens on all interfaces. The
// SDK's in-memory client misses barriers that have been passed.
type service struct {
	tgsync.Client // nil: the plan uses only the methods below

	mu     sync.Mutex
	grown  *sync.Cond
	states map[tgsync.State]int
	topics map[string][][]byte
}

func newService() *service {
	s := &service{states: map[tgsync.State]int{}, topics: map[string][][]byte{}}
	s.grown = sync.NewCond(&s.mu)
	return s
}

func (s *service) change(f func() int) (int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.grown.Broadcast()
	return int64(f()), nil
}

func (s *service) waitFor(condition func() bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for !condition() {
		s.grown.Wait()
	}
}

func (s *service) SignalEntry(_ context.Context, state tgsync.State) (int64, error) {
	return s.change(func() int { s.states[state]++; return s.states[state] })
}

func (s *service) Barrier(_ context.Context, state tgsync.State, target int) (*tgsync.Barrier, error) {
	barrier := &tgsync.Barrier{C: make(chan error, 1)}
	go func() {
		s.waitFor(func() bool { return s.states[state] >= target })
		barrier.C <- nil
	}()
	return barrier, nil
}

func (s *service) Publish(_ context.Context, topic *tgsync.Topic, payload any) (int64, error) {
	data, err := json.Marshal(payload)
	if err != nil {
		return 0, err
	}
	if len(data) > 31<<10 {
		return 0, fmt.Errorf("the sync service would refuse a message of %d bytes", len(data))
	}
	key := topic.Key(&runtime.RunParams{})
	return s.change(func() int { s.topics[key] = append(s.topics[key], data); return len(s.topics[key]) })
}

func (s *service) PublishAndWait(ctx context.Context, topic *tgsync.Topic, payload any, state tgsync.State, target int) (int64, error) {
	seq, err := s.Publish(ctx, topic, payload)
	if err == nil {
		s.waitFor(func() bool { return s.states[state] >= target })
	}
	return seq, err
}

func (s *service) Subscribe(_ context.Context, topic *tgsync.Topic, ch any) (*tgsync.Subscription, error) {
	key, channel := topic.Key(&runtime.RunParams{}), reflect.ValueOf(ch)
	go func() {
		for next := 0; ; next++ {
			var all [][]byte
			s.waitFor(func() bool { all = s.topics[key]; return len(all) > next })
			value := reflect.New(channel.Type().Elem())
			if json.Unmarshal(all[next], value.Interface()) == nil {
				channel.Send(value.Elem())
			}
		}
	}()
	return &tgsync.Subscription{}, nil
}
