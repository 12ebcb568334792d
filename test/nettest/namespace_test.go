package nettest

import (
	"fmt"
	"net/rpc"
	"net/rpc/jsonrpc"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

// namespace is the name of a network namespace that a test has made.
type namespace string

var namespaces atomic.Int32

func newNamespace(t *testing.T) namespace {
	name := fmt.Sprintf("smartpubsub-%d-%d", os.Getpid(), namespaces.Add(1))
	if out, err := exec.Command("ip", "netns", "add", name).CombinedOutput(); err != nil {
		t.Skipf("this system allows no network namespace: %v: %s", err, out)
	}
	t.Cleanup(func() {
		if out, err := exec.Command("ip", "netns", "delete", name).CombinedOutput(); err != nil {
			t.Errorf("deleting namespace %s: %v: %s", name, err, out)
		}
	})
	return namespace(name)
}

func (ns namespace) command(args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", string(ns)}, args...)...)
}

func (ns namespace) run(t *testing.T, args ...string) string {
	t.Helper()
	out, err := ns.command(args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v: %s", args, err, out)
	}
	return string(out)
}

// site is a namespace with one address, and an Agent.
type site struct {
	namespace
	ip    string
	agent *rpc.Client
	pid   int // the Agent's
}

// newRouter makes the namespace to which sites are attached. There is no default
// route, and no link to the machine's own network.
func newRouter(t *testing.T) namespace {
	switch {
	case testing.Short():
		t.Skip("this waits for real timeouts, which -short leaves out")
	case runtime.GOOS != "linux" || os.Geteuid() != 0:
		t.Skip("network namespaces need Linux and root")
	}
	for _, tool := range []string{"ip", "nft"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("install iproute2 and nftables: %v", err)
		}
	}
	router := newNamespace(t)
	router.run(t, "sh", "-c", "echo 1 >/proc/sys/net/ipv4/ip_forward")
	return router
}

// twoSites builds west - router - east. The router's links have those names.
func twoSites(t *testing.T) (west, east site, router namespace) {
	router = newRouter(t)
	return router.attach(t, "west", 1), router.attach(t, "east", 2), router
}

// attach adds a site in the subnet of that number, on a link of that name.
func (ns namespace) attach(t *testing.T, link string, number int) site {
	leaf, subnet := newNamespace(t), fmt.Sprint("10.83.", number)
	ns.configure(t, fmt.Sprintf("link add %s type veth peer name uplink netns %s", link, leaf),
		fmt.Sprintf("address add %s.1/24 dev %s", subnet, link), "link set "+link+" up")
	leaf.configure(t, "address add "+subnet+".2/24 dev uplink", "link set uplink up", "link set lo up", "route add 10.83.0.0/16 via "+subnet+".1")
	s := leaf.startAgent(t)
	s.ip = subnet + ".2"
	return s
}

// configure runs commands of the program ip.
func (ns namespace) configure(t *testing.T, commands ...string) {
	t.Helper()
	cmd := ns.command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n"))
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("ip %q: %v: %s", commands, err, out)
	}
}

func (ns namespace) startAgent(t *testing.T, env ...string) site {
	cmd := ns.command(must(os.Executable())(t))
	cmd.Env, cmd.Stderr = slices.Concat(os.Environ(), env, []string{agentVariable + "=1"}), t.Output()
	agent := jsonrpc.NewClient(pipes{must(cmd.StdoutPipe())(t), must(cmd.StdinPipe())(t)})
	check(t, cmd.Start())
	t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	return site{namespace: ns, agent: agent, pid: cmd.Process.Pid}
}

// filter gives the router one chain of rules.
func (ns namespace) filter(t *testing.T, kind, hook, rules string) {
	t.Helper()
	ns.run(t, "nft", fmt.Sprintf("table ip test { chain %s { type %s hook %[1]s priority 0; %[3]s; }; }", hook, kind, rules))
}

func ask[T any](t *testing.T, s site, method string, args any) (result T) {
	t.Helper()
	check(t, s.agent.Call("Agent."+method, args, &result))
	return result
}

func (s site) start(t *testing.T, over []transport, bootstrap ...peer.AddrInfo) peer.AddrInfo {
	t.Helper()
	args := StartArgs{Bootstrap: bootstrap, Plain: true}
	for _, tr := range over {
		args.Listen = append(args.Listen, fmt.Sprintf(string(tr), s.ip))
	}
	return ask[peer.AddrInfo](t, s, "Start", args)
}

// publishAt publishes at all the sites at once.
func publishAt(t *testing.T, label string, sites ...site) [][]string {
	t.Helper()
	payloads, errs := make([][]string, len(sites)), make([]error, len(sites))
	var calls sync.WaitGroup
	for i, s := range sites {
		calls.Go(func() { errs[i] = s.agent.Call("Agent.Publish", label+" at "+s.ip, &payloads[i]) })
	}
	calls.Wait()
	for _, err := range errs {
		check(t, err)
	}
	return payloads
}

// expect waits until each node has these events, and no other or repeat.
func (s site) expect(t *testing.T, payloads ...[]string) {
	t.Helper()
	want := slices.Sorted(slices.Values(slices.Concat(payloads...)))
	var views []View
	defer func() {
		if t.Failed() {
			wrong := slices.DeleteFunc(views, func(v View) bool { return slices.Equal(slices.Sorted(slices.Values(v.Events)), want) })
			t.Logf("at %s, want %q\n%d nodes differ, such as %+v", s.ip, want, len(wrong), wrong[:min(len(wrong), 3)])
		}
	}()
	eventually(t, "all events have come", func() bool {
		views = ask[[]View](t, s, "Views", struct{}{})
		return !slices.ContainsFunc(views, func(v View) bool { return len(v.Events) < len(want) && v.Err == "" })
	})
	for _, v := range views {
		if !slices.Equal(slices.Sorted(slices.Values(v.Events)), want) {
			t.Fatal("wrong events")
		}
	}
}

func TestNothingIsLostAcrossALinkThatWasCut(t *testing.T) {
	t.Parallel()
	for name, tr := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			west, east, router := twoSites(t)
			over := []transport{tr}
			first := west.start(t, over)
			for _, s := range []site{east, west, east, west, east} {
				s.start(t, over, first)
			}
			before := slices.Concat(publishAt(t, "before", west, east)...)
			west.expect(t, before)
			east.expect(t, before)

			router.filter(t, "filter", "forward", "drop")
			during := publishAt(t, "during", west, east)
			west.expect(t, before, during[0])
			east.expect(t, before, during[1])

			router.run(t, "nft", "delete table ip test")
			all := slices.Concat([][]string{before}, during, publishAt(t, "after", west, east))
			west.expect(t, all...)
			east.expect(t, all...)
		})
	}
}

func TestANodeBehindNATOrAFirewallGetsItsEventsAsAClient(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		over []transport
		nat  bool
	}{
		"NAT/TCP": {[]transport{overTCP}, true}, "NAT/QUIC": {[]transport{overQUIC}, true},
		"firewall": {[]transport{overTCP, overQUIC}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			inside, outside, router := twoSites(t)
			router.filter(t, "filter", "forward", `iifname "east" ct state != established drop`)
			if c.nat {
				router.filter(t, "nat", "postrouting", `oifname "east" masquerade`)
			}
			first := outside.start(t, c.over)
			inside.start(t, c.over, first)
			outside.start(t, c.over, first)
			all := publishAt(t, "event", inside, outside)
			inside.expect(t, all...)
			outside.expect(t, all...)
			if log := ask[string](t, inside, "Log", struct{}{}); !strings.Contains(log, clientWarning) || strings.Contains(log, "NAT") != c.nat {
				t.Errorf("inside, the log is: %s", log)
			}
			if log := ask[string](t, outside, "Log", struct{}{}); strings.Contains(log, clientWarning) {
				t.Errorf("outside, the log is: %s", log)
			}
		})
	}
}
