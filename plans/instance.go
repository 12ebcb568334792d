package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/testground/sdk-go/network"
	"github.com/testground/sdk-go/runtime"
	"github.com/testground/sdk-go/sync"

	"github.com/smartpubsub/smartpubsub/lab"
)

const (
	// leader is the instance that names the start and judges the logs. Its process
	// lives on if its node crashes.
	leader = 0
	// joinsAtOnce keeps instances that share a machine from starving each other's
	// handshakes into timeouts.
	joinsAtOnce = 8
)

// hello is how an instance introduces itself.
type hello struct {
	Addr     peer.AddrInfo
	Settings lab.Settings
}

const (
	hellos syncTopic[hello]     = "hello"
	notes  syncTopic[lab.Notes] = "notes"
	starts syncTopic[time.Time] = "start"
	logs   syncTopic[*lab.Log]  = "log"
)

// instance is one node of a run.
type instance struct {
	sync       coordinator
	node, size int
	env        *runtime.RunEnv
	catalog    lab.Catalog

	params    *params
	x         *lab.Experiment
	ip        net.IP
	recording *lab.Recording
	player    lab.Player
	peers     []peer.AddrInfo
	logs      []*lab.Log // only the leader has them
}

func runInstance(ctx context.Context, catalog lab.Catalog, env *runtime.RunEnv, client sync.Client, node int) error {
	in := &instance{sync: coordinator{client, node, env.TestInstanceCount}, node: node, size: env.TestInstanceCount, env: env, catalog: catalog}
	err := in.sync.failTogether(ctx, in.runPhases)
	if in.player != nil {
		in.player.Close()
	}
	if err == nil && node == leader {
		err = in.writeReport()
	}
	return errors.Join(err, in.recording.Close())
}

func (in *instance) runPhases(ctx context.Context) (err error) {
	if in.params, err = parseParams(in.env.TestCase, in.size, in.env.TestInstanceParams); err != nil {
		return err
	}
	if in.x, err = in.catalog.New(in.params.settings(in.env.TestSidecar)); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, in.params.timeout)
	defer cancel()
	for _, phase := range []struct {
		name string
		run  func(context.Context) error
	}{
		{"shaping the network", in.shape}, {"starting", in.start}, {"joining", in.join}, {"subscribing", in.subscribe},
		{"publishing", in.stream}, {"gathering the logs", in.gather},
	} {
		if in.node == leader {
			in.env.RecordMessage("phase: %s", phase.name)
		}
		if err := phase.run(ctx); errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return fmt.Errorf("still %s after %v; if no instance died, raise the parameter timeout", phase.name, in.params.timeout)
		} else if err != nil {
			return fmt.Errorf("%s: %w", phase.name, err)
		}
	}
	return nil
}

// shape delays what this instance sends, if the runner has a sidecar to do it.
// Otherwise its host does: see params.settings.
func (in *instance) shape(ctx context.Context) (err error) {
	client := network.NewClient(in.sync.client, in.env)
	if in.env.TestSidecar && in.params.Regions == "" {
		err = client.ConfigureNetwork(ctx, &network.Config{
			Network: "default", Enable: true, CallbackState: "shaped", RoutingPolicy: network.DenyAll,
			Default: network.LinkShape{Latency: in.params.latency, Jitter: in.params.jitter},
		})
		if err != nil {
			return err
		}
	}
	in.ip, err = client.GetDataNetworkIP()
	return err
}

func (in *instance) start(ctx context.Context) (err error) {
	if in.params.record {
		file, err := in.env.CreateRawAsset("node.vizpub") // which the SDK closes
		if err != nil {
			return err
		}
		if in.recording, err = in.x.NewRecording(file); err != nil {
			return err
		}
	}
	if in.player, err = in.x.NewPlayer(in.node, in.ip, in.recording); err != nil {
		return err
	}
	all, err := hellos.exchange(ctx, in.sync, hello{in.player.Addr(), in.params.Settings})
	if err != nil {
		return err
	}
	for node := range in.size {
		if all[node].Settings != in.params.Settings {
			return fmt.Errorf("node %d has other parameters; groups may differ only in latency, jitter, record and timeout", node)
		}
		in.peers = append(in.peers, all[node].Addr)
	}
	return nil
}

func (in *instance) join(ctx context.Context) error {
	if err := in.sync.await(ctx, "joined", in.node+1-joinsAtOnce); err != nil {
		return err
	}
	if err := in.player.Join(ctx, in.peers); err != nil {
		return err
	}
	return in.sync.barrier(ctx, "joined")
}

func (in *instance) subscribe(ctx context.Context) error {
	own, err := in.player.Prepare(ctx)
	if err != nil {
		return err
	}
	byNode, err := notes.exchange(ctx, in.sync, own)
	if err != nil {
		return err
	}
	all := lab.Notes{}
	for _, some := range byNode {
		maps.Copy(all, some)
	}
	if err := in.player.Subscribe(ctx, all); err != nil {
		return err
	}
	if err := in.sync.barrier(ctx, "subscribed"); err != nil {
		return err
	}
	if err := in.player.Settle(ctx); err != nil {
		return err
	}
	return in.sync.barrier(ctx, "settled")
}

// agreeOnStart names a time far enough ahead for all instances to hear of it.
func (in *instance) agreeOnStart(ctx context.Context) (time.Time, error) {
	if in.node == leader {
		if err := starts.post(in.sync, time.Now().Add(time.Second+time.Duration(in.size)*20*time.Millisecond)); err != nil {
			return time.Time{}, err
		}
	}
	named, err := starts.read(ctx, in.sync, 1)
	if late := time.Since(named[leader]); err == nil && late > 0 {
		in.env.RecordMessage("warning: node %d starts %v late, which distorts latencies: the machine is overloaded, or the clocks differ", in.node, late)
	}
	return named[leader], err
}

func (in *instance) stream(ctx context.Context) error {
	start, err := in.agreeOnStart(ctx)
	if err != nil {
		return err
	}
	defer in.recording.Watch(ctx)()
	if err := in.player.Play(ctx, start); err != nil {
		return err
	}
	if err := in.sync.barrier(ctx, "played"); err != nil {
		return err
	}
	if err := in.player.Drain(ctx); err != nil {
		return err
	}
	return in.sync.barrier(ctx, "drained")
}

// gather keeps every node up until all have taken their logs, which would
// otherwise show the repairs after the first to leave.
func (in *instance) gather(ctx context.Context) error {
	if err := logs.post(in.sync, in.player.Log()); err != nil {
		return err
	}
	if in.node == leader {
		all, err := logs.read(ctx, in.sync, in.size)
		if err != nil {
			return err
		}
		for _, log := range all {
			in.logs = append(in.logs, log)
		}
	}
	return in.sync.barrier(ctx, "logged")
}
