package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/synadia-io/orbit.go/jetstreamext"
)

const streamName = "ORDERS"

// broker is three nats-server processes with one stream, and a connection for the
// publisher and for each subscriber.
type broker struct {
	load   load
	binary string
	// fastIngest publishes with cumulative acknowledgements, in place of one for each event.
	fastIngest bool

	addresses   map[string]string // for clients, by the server's name
	publisher   jetstream.JetStream
	connections []*nats.Conn
}

func (b *broker) start(ctx context.Context, s *servers) error {
	if err := b.startServers(s); err != nil {
		return err
	}
	var admin jetstream.JetStream
	err := s.until(ctx, func() (err error) {
		admin, err = b.connect(serverName(0))
		return err
	})
	if err != nil {
		return err
	}
	defer admin.Conn().Close()
	var leader string
	err = s.until(ctx, func() (err error) {
		leader, err = b.createStream(ctx, admin)
		return err
	})
	if err != nil {
		return fmt.Errorf("creating the stream: %w", err)
	}
	// Any other server would have to forward each event to the leader.
	b.publisher, err = b.connect(leader)
	return err
}

func (b *broker) startServers(s *servers) error {
	addresses, err := freeAddresses(2 * serverCount)
	if err != nil {
		return err
	}
	clients, routes := addresses[:serverCount], addresses[serverCount:]
	sync := ""
	if b.load.syncAlways {
		sync = ", sync_interval: always"
	}
	b.addresses = map[string]string{}
	for i := range serverCount {
		name := serverName(i)
		b.addresses[name] = clients[i]
		config := fmt.Sprintf(`server_name: %s
listen: %q
jetstream { store_dir: %q%s }
cluster { name: bench, listen: %q, routes: ["nats://%s"] }
`, name, clients[i], filepath.Join(s.dir, name), sync, routes[i], strings.Join(routes, `", "nats://`))
		file := filepath.Join(s.dir, name+".conf")
		if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
			return err
		}
		if _, err := s.start(b.binary, "--config", file); err != nil {
			return err
		}
	}
	return nil
}

// createStream returns the stream's leader, and fails until all its replicas are current.
func (b *broker) createStream(ctx context.Context, js jetstream.JetStream) (leader string, err error) {
	// A cluster that has no leader yet drops the request without an answer.
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	subjects := topic
	if b.load.wide {
		subjects += ".>"
	}
	stream, err := js.CreateStream(ctx, jetstream.StreamConfig{
		Name: streamName, Subjects: []string{subjects}, Storage: jetstream.FileStorage, Replicas: serverCount,
		AllowBatchPublish: b.fastIngest,
	})
	if err != nil {
		return "", err
	}
	info, err := stream.Info(ctx)
	if err != nil {
		return "", err
	}
	if info.Cluster == nil || info.Cluster.Leader == "" || len(info.Cluster.Replicas) != serverCount-1 {
		return "", errors.New("the stream lacks a leader or a replica")
	}
	for _, replica := range info.Cluster.Replicas {
		if !replica.Current {
			return "", fmt.Errorf("the replica on %s is behind", replica.Name)
		}
	}
	return info.Cluster.Leader, nil
}

func (b *broker) connect(server string) (jetstream.JetStream, error) {
	address, known := b.addresses[server]
	if !known {
		return nil, fmt.Errorf("there is no server %q", server)
	}
	connection, err := nats.Connect("nats://"+address, nats.NoReconnect())
	if err != nil {
		return nil, err
	}
	b.connections = append(b.connections, connection)
	return jetstream.New(connection, jetstream.WithDefaultTimeout(patience))
}

// subscribe makes the cheapest consumer that there is, and connects to the server that
// holds it, so that no delivery crosses a route.
func (b *broker) subscribe(ctx context.Context) (*checker, error) {
	consumer, err := b.publisher.CreatePushConsumer(ctx, streamName, jetstream.ConsumerConfig{
		AckPolicy: jetstream.AckNonePolicy, Replicas: 1, MemoryStorage: true, InactiveThreshold: patience,
		DeliverSubject: nats.NewInbox(), FlowControl: true, IdleHeartbeat: patience / 2,
	})
	if err != nil {
		return nil, err
	}
	info := consumer.CachedInfo()
	if info.Cluster == nil {
		return nil, errors.New("the consumer names no server")
	}
	js, err := b.connect(info.Cluster.Leader)
	if err != nil {
		return nil, err
	}
	if consumer, err = js.PushConsumer(ctx, streamName, info.Name); err != nil {
		return nil, err
	}
	c := newChecker(b.load.subject)
	_, err = consumer.Consume(
		func(m jetstream.Msg) { c.deliver(m.Subject(), m.Data()) },
		jetstream.ConsumeErrHandler(func(_ jetstream.ConsumeContext, err error) { c.fail(err) }))
	return c, err
}

func (b *broker) publish(ctx context.Context, first, end int) error {
	if b.fastIngest {
		return b.publishBatch(ctx, first, end)
	}
	send := func(n int) (jetstream.PubAckFuture, error) {
		// The client keeps the payload until it is acknowledged, so each event needs its own.
		return b.publisher.PublishAsync(b.load.subject(n), new(payload).of(n))
	}
	return pipeline(first, end, b.load.InFlight, send, func(pending jetstream.PubAckFuture) error {
		select {
		case <-pending.Ok():
			return nil
		case err := <-pending.Err():
			return err
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	})
}

// publishBatch sends the events as one fast-ingest batch, which the server stores and
// delivers as it comes, and abandons at any gap.
func (b *broker) publishBatch(ctx context.Context, first, end int) error {
	const acksInFlight = 2
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	batch, err := jetstreamext.NewFastPublisher(b.publisher,
		jetstreamext.FastPublishFlowControl{Flow: uint16(b.load.InFlight / acksInFlight), MaxOutstandingAcks: acksInFlight},
		jetstreamext.WithFastPublisherErrorHandler(jetstreamext.FastPublishErrHandler(fail)))
	var data payload
	for n := first; n < end-1 && err == nil; n++ {
		_, err = batch.Add(b.load.subject(n), data.of(n))
	}
	if err == nil {
		_, err = batch.Commit(ctx, b.load.subject(end-1), data.of(end-1))
	}
	return cmp.Or(context.Cause(ctx), err)
}

func (b *broker) close() {
	for _, connection := range b.connections {
		connection.Close()
	}
}
