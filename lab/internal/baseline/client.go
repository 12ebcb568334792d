package baseline

import (
	"context"
	"encoding/binary"
	"fmt"
	"sync"

	pubsub "github.com/libp2p/go-libp2p-pubsub"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/predicate"
)

const (
	// readerBuffer replaces the default of 32 messages, so that no loss is the
	// reader's fault when a hundred nodes share a few cores.
	readerBuffer = 1024
	// envelope is room for attributes, key and signature beside a payload.
	envelope = predicate.MaxLength + 4<<10
)

type client struct {
	router
	site     *experiment.Site
	pubsub   *pubsub.PubSub
	tracer   *tracer
	dialList dialList
	// ctx ends when the client is closed.
	ctx     context.Context
	cancel  context.CancelFunc
	dialing sync.WaitGroup

	mu     sync.Mutex
	topics map[string]*pubsub.Topic
}

func (r router) join(_ context.Context, site *experiment.Site) (experiment.Client, error) {
	c := &client{router: r, site: site, tracer: newTracer(site.Probe), dialList: newDialList(site, r.links), topics: map[string]*pubsub.Topic{}}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	var err error
	options := []pubsub.Option{pubsub.WithRawTracer(c.tracer), pubsub.WithMaxMessageSize(max(pubsub.DefaultMaxMessageSize, site.Payload+envelope))}
	if r.tuned {
		options = append(options, tunedOptions(site.Events)...)
	}
	c.pubsub, err = r.start(c.ctx, site.Host, options...)
	if err != nil {
		c.cancel()
		return nil, err
	}
	return c, nil
}

func (c *client) topic(p predicate.Predicate) (*pubsub.Topic, error) {
	name, _ := p.FirstTopic() // the lab has checked that there is one
	c.mu.Lock()
	defer c.mu.Unlock()
	if t := c.topics[name]; t != nil {
		return t, nil
	}
	t, err := c.pubsub.Join(name)
	if err != nil {
		return nil, fmt.Errorf("joining topic %q: %w", name, err)
	}
	c.topics[name] = t
	return t, nil
}

func (c *client) Subscribe(_ context.Context, filter predicate.Predicate, _ smartpubsub.Cursor) (experiment.Stream, error) {
	t, err := c.topic(filter)
	if err != nil {
		return nil, err
	}
	buffer := readerBuffer
	if c.tuned {
		buffer = max(buffer, min(c.eventsOn(t.String()), longestQueue))
	}
	sub, err := t.Subscribe(pubsub.WithBufferSize(buffer))
	return &stream{sub, filter}, err
}

// eventsOn counts the plan's events on a topic.
func (c *client) eventsOn(topic string) (count int) {
	for _, e := range c.site.Plan.Events {
		if first, _ := e.Attributes.FirstTopic(); first == topic {
			count++
		}
	}
	return count
}

func (c *client) Publish(ctx context.Context, attributes predicate.Predicate, payload []byte) (experiment.Pending, error) {
	t, err := c.topic(attributes)
	if err != nil {
		return nil, err
	}
	return nil, t.Publish(ctx, pack(attributes.String(), payload))
}

func (c *client) Close() error {
	c.cancel()
	c.dialing.Wait()
	return nil
}

func pack(attributes string, payload []byte) []byte {
	data := make([]byte, 0, binary.MaxVarintLen32+len(attributes)+len(payload))
	data = binary.AppendUvarint(data, uint64(len(attributes)))
	return append(append(data, attributes...), payload...)
}

// unpack returns nothing for data that pack did not make.
func unpack(data []byte) (attributes, payload []byte) {
	length, size := binary.Uvarint(data)
	if size <= 0 || length > uint64(len(data)-size) {
		return nil, nil
	}
	return data[size:][:length], data[size:][length:]
}

type stream struct {
	sub    *pubsub.Subscription
	filter predicate.Predicate
}

func (s *stream) Next(ctx context.Context) (*smartpubsub.Event, error) {
	for {
		m, err := s.sub.Next(ctx)
		if err != nil {
			return nil, err
		}
		if text, payload := unpack(m.Data); s.wants(text) {
			return &smartpubsub.Event{Payload: payload}, nil
		}
	}
}

// wants spares a subscription to a whole topic the parsing, as its user would.
func (s *stream) wants(text []byte) bool {
	if s.filter.Len() == 1 {
		return true
	}
	attributes, err := predicate.Parse(string(text))
	return err == nil && s.filter.Matches(attributes)
}
