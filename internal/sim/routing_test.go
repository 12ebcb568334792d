package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

func TestClosestLiveAgreesWithSortingAllPeers(t *testing.T) {
	net, nodes := cluster(Config{}, 200)
	start(net.Add(NodeConfig{Client: true}))
	net.Add(NodeConfig{})
	var live []contract.ID
	for i, node := range nodes {
		if i%3 == 0 {
			node.Crash(true)
		} else {
			live = append(live, node.ID())
		}
	}
	for i := range 50 {
		if got := idsOf(net.ClosestLive(key(i), 1000)); !slices.Equal(got, key(i).Point().Sort(live)) {
			t.Fatalf("%s: the orders differ", key(i))
		}
	}
}

func TestFoundersHaveFullBuckets(t *testing.T) {
	const k = 4
	net, nodes := cluster(Config{Bucket: k}, 1)
	nodes[0].env.Closest(key(0), 1) // Looking early must not freeze the table.
	for range 199 {
		nodes = append(nodes, start(net.Add(NodeConfig{})))
	}
	for _, node := range nodes {
		var want, got [65]int
		for _, other := range nodes {
			if depth := sharedBits(node.place, other.place); other != node {
				want[depth] = min(want[depth]+1, k)
			}
		}
		all := node.env.Closest(key(0), 1000)
		for _, id := range all {
			got[sharedBits(node.place, net.Node(id).place)]++
		}
		if got != want || !slices.Equal(all, key(0).Point().Sort(slices.Clone(all))) {
			t.Fatalf("buckets hold %v, want %v, in order and without repeats", got, want)
		}
	}
}

// wantExactLookups checks lookups from some nodes against the ground truth.
func wantExactLookups(t *testing.T, net *Network, from []*fake, depth int) {
	t.Helper()
	for i, node := range from {
		want := slices.DeleteFunc(idsOf(net.ClosestLive(key(i), depth+1)), func(id contract.ID) bool { return id == node.ID() })
		got, took := node.lookup(t, key(i))
		if len(got) < depth || !slices.Equal(got[:depth], want[:depth]) || took <= 0 {
			t.Fatalf("bucket %d, %s: found %v in %v, want %v", net.config.Bucket, key(i), got, took, want)
		}
	}
}

func TestLookupFindsTheClosestPeers(t *testing.T) {
	for _, c := range []struct{ nodes, bucket, exact int }{{2, 20, 1}, {300, 1, 1}, {300, 4, 3}, {10_000, 20, 20}} {
		net, nodes := cluster(Config{Bucket: c.bucket}, c.nodes)
		wantExactLookups(t, net, nodes[:min(c.nodes, 30)], c.exact)
	}
}

func TestLookupAloneFindsNothing(t *testing.T) {
	_, nodes := cluster(Config{}, 1)
	if got, _ := nodes[0].lookup(t, key(0)); len(got) != 0 {
		t.Errorf("found %v", got)
	}
}

func TestLookupDropsALoudlyDeadPeerAndWaitsForASilentOne(t *testing.T) {
	for _, silent := range []bool{false, true} {
		net, nodes := cluster(Config{}, 10)
		asker, dead, bystander := nodes[0], nodes[1], nodes[2]
		dead.Crash(silent)
		got, took := asker.lookup(t, contract.Key(dead.ID()))
		if slices.Contains(got, dead.ID()) != silent || (took == contract.LookupTimeout) != silent {
			t.Errorf("silent %v: found %v in %v", silent, got, took)
		}
		net.RunFor(DialTimeout)
		if asker.hasInTable(dead) || !bystander.hasInTable(dead) {
			t.Errorf("silent %v: only the node that tried the dead peer should forget it", silent)
		}
		net.RunFor(RefreshInterval + DialTimeout)
		if bystander.hasInTable(dead) {
			t.Errorf("silent %v: a refresh left the dead peer", silent)
		}
	}
}

func TestLookupStaysOnItsSideOfAPartition(t *testing.T) {
	net, nodes := cluster(Config{}, 10)
	net.Partition([]*Node{nodes[0].Node, nodes[1].Node})
	net.RunFor(RefreshInterval + time.Minute)
	if got, _ := nodes[0].lookup(t, key(0)); !slices.Equal(got, []contract.ID{nodes[1].ID()}) {
		t.Fatalf("found %v", got)
	}
	net.Heal()
	nodes[0].send(nodes[5], 1) // One contact joins the halves again.
	net.RunFor(time.Second)
	wantExactLookups(t, net, nodes[:2], 9)
}

func TestNodeThatForgotEveryoneBootstrapsAgain(t *testing.T) {
	net, nodes := cluster(Config{}, 10)
	net.Partition([]*Node{nodes[0].Node})
	net.RunFor(RefreshInterval + time.Minute)
	if left := nodes[0].env.Closest(key(0), 10); len(left) != 0 {
		t.Fatalf("the table still holds %v", left)
	}
	net.Heal()
	wantExactLookups(t, net, nodes[:1], 9)
}

func TestJoinerIsLearnedOnlyByThoseItContacts(t *testing.T) {
	net, nodes := cluster(Config{Bucket: 4}, 300)
	net.RunFor(time.Second)
	joiner := start(net.Add(NodeConfig{}))
	knowers := func() (count int) {
		for _, node := range nodes {
			if node.hasInTable(joiner) {
				count++
			}
		}
		return count
	}
	if joiner.Joined() || knowers() != 0 {
		t.Fatal("joining took no time")
	}
	if !net.RunUntil(joiner.Joined, time.Minute) || knowers() == 0 || knowers() > 30 {
		t.Fatalf("%d peers know the joiner", knowers())
	}
	if got, _ := nodes[0].lookup(t, contract.Key(joiner.ID())); got[0] != joiner.ID() {
		t.Error("a lookup of the joiner misses it")
	}
}

func TestNetworkConvergesAfterAllRestartAtOnce(t *testing.T) {
	for _, bucket := range []int{4, 20} {
		net, nodes := cluster(Config{Bucket: bucket}, 100)
		for _, node := range nodes {
			node.Crash(false)
		}
		for i, node := range nodes {
			nodes[i] = start(node.Node)
		}
		net.RunFor(10 * time.Second)
		wantExactLookups(t, net, nodes, 1)
	}
}
