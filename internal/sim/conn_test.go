package sim

import (
	"testing"
	"time"
)

func strangers(t *testing.T, nodes []*fake) (a, b *fake) {
	t.Helper()
	for _, other := range nodes[1:] {
		if !nodes[0].hasInTable(other) && !other.hasInTable(nodes[0]) {
			return nodes[0], other
		}
	}
	t.Fatal("every node is a neighbour of the first")
	return nil, nil
}

func TestFirstMessageToAStrangerWaitsForTheDial(t *testing.T) {
	net, nodes := cluster(Config{Bucket: 2}, 50)
	a, b := strangers(t, nodes)
	latency := net.Latency(a.Node, b.Node)
	if _, known := a.env.RTT(b.ID()); known {
		t.Error("the round trip to a stranger is known")
	}
	for i, want := range []time.Duration{3 * latency, latency} {
		sent := net.Now()
		a.send(b, i)
		net.RunFor(time.Second)
		wantAbout(t, "the message", b.got[i].at, sent.Add(want))
	}
	if rtt, known := a.env.RTT(b.ID()); !known || rtt != 2*latency {
		t.Errorf("the round trip is %v (known: %v), want %v", rtt, known, 2*latency)
	}
}

func TestClientIsReachedOnlyOverItsOwnConnection(t *testing.T) {
	net, server, _ := pair(Config{})
	client := start(net.Add(NodeConfig{Client: true}))
	sent := net.Now()
	server.send(client, 1)
	net.RunFor(2 * DialTimeout)
	server.wantBroken(t, client, sent.Add(DialTimeout))
	client.send(server, 2)
	net.RunFor(time.Second)
	server.send(client, 3)
	net.RunFor(time.Second)
	client.wantNumbers(t, 3)
	if server.hasInTable(client) || !client.hasInTable(server) {
		t.Error("the server should be in the client's table, and not the reverse")
	}
}

func TestLoudCrashResetsConnectionsAndRefusesDials(t *testing.T) {
	net, a, b := pair(Config{})
	latency := net.Latency(a.Node, b.Node)
	b.send(a, 1)
	net.RunFor(time.Millisecond)
	b.send(a, 2) // It never leaves.
	b.Crash(false)
	crashed := net.Now()
	net.RunFor(time.Second)
	a.wantNumbers(t, 1)
	a.wantBroken(t, b, crashed.Add(latency))

	sent := net.Now()
	a.send(b, 3)
	net.RunFor(time.Second)
	a.wantBroken(t, b, sent.Add(2*latency))
}

func TestSilentCrashShowsOnlyInTimeouts(t *testing.T) {
	net, a, b := pair(Config{})
	b.Crash(true)
	net.RunFor(time.Minute)
	for _, timeout := range []time.Duration{ConnTimeout + net.Latency(a.Node, b.Node), DialTimeout} {
		sent := net.Now()
		a.send(b, 1)
		net.RunFor(time.Minute)
		a.wantBroken(t, b, sent.Add(timeout))
	}
}

func TestOldConnectionToARestartedPeerBreaks(t *testing.T) {
	net, a, b := pair(Config{})
	b.Crash(true)
	b = start(b.Node)
	b.send(a, 1) // A new connection doesn't mend the stream on the old one.
	net.RunFor(time.Second)
	sent := net.Now()
	a.send(b, 2)
	net.RunFor(time.Second)
	a.wantBroken(t, b, sent.Add(2*net.Latency(a.Node, b.Node)))
	a.send(b, 3)
	net.RunFor(time.Second)
	a.wantNumbers(t, 1)
	b.wantNumbers(t, 3)
}

func TestStopDrainsEvenWhatWaitsForADial(t *testing.T) {
	net, nodes := cluster(Config{Bucket: 2, Bandwidth: 1000}, 50)
	a, b := strangers(t, nodes)
	a.send(b, 1, 2, 3)
	a.Stop()
	net.RunFor(time.Second)
	b.wantNumbers(t, 1, 2, 3)
	if a.Up() || len(b.broken) != 1 || b.broken[0].at.Before(b.got[2].at) {
		t.Errorf("got Broken %v, want one after the messages", b.broken)
	}
}

func TestShortCutDeliversLateAndInOrder(t *testing.T) {
	net, a, b := pair(Config{})
	a.send(b, 1)
	net.Partition([]*Node{a.Node})
	net.RunFor(ConnTimeout / 2)
	a.send(b, 2)
	net.RunFor(time.Second)
	b.wantNumbers(t)
	net.Heal()
	a.send(b, 3)
	net.RunFor(maxRetransmit)
	b.wantNumbers(t, 1, 2, 3)
	net.RunFor(time.Minute)
	if len(a.broken)+len(b.broken) != 0 {
		t.Error("the connection broke")
	}
}

func TestLongCutBreaksBothEnds(t *testing.T) {
	net, a, b := pair(Config{})
	cut := net.Now()
	net.Partition([]*Node{a.Node})
	a.send(b, 1)
	net.RunFor(2 * ConnTimeout)
	a.wantBroken(t, b, cut.Add(ConnTimeout))
	b.wantBroken(t, a, cut.Add(ConnTimeout))
	a.send(b, 2) // Its dial is still trying when the cut heals.
	net.RunFor(time.Second)
	net.Heal()
	net.RunFor(DialTimeout)
	b.wantNumbers(t, 2)
}

func TestPartitionsAddUp(t *testing.T) {
	net, n := cluster(Config{}, 5)
	net.Partition([]*Node{n[0].Node, n[1].Node})
	net.Partition([]*Node{n[1].Node, n[2].Node, n[3].Node, n[3].Node})
	for i, from := range n {
		for _, to := range n {
			if from != to {
				from.send(to, i)
			}
		}
	}
	net.RunFor(time.Second)
	for i, want := range [][]int{nil, nil, {3}, {2}, nil} {
		n[i].wantNumbers(t, want...)
	}
}
