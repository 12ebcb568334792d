package nettest

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
)

// fullSize asks for the runs behind the figures of docs/networks.md. Only those
// runs check how long something takes, since they need the machine to themselves.
var fullSize = os.Getenv("SMARTPUBSUB_FULL") == "1"

func sized[T any](quick, full T) T {
	if fullSize {
		return full
	}
	return quick
}

// slowRouter is newRouter for the tests that take many seconds.
func slowRouter(t *testing.T) namespace {
	if !fullSize {
		if os.Getenv("SMARTPUBSUB_SLOW") != "1" {
			t.Skip("set SMARTPUBSUB_SLOW=1, or SMARTPUBSUB_FULL=1 for the full size")
		}
		t.Parallel()
	}
	return newRouter(t)
}

// buildDir holds the command, once a test has needed it.
var buildDir string

// binaryPath returns the command under test: today's, or that of SMARTPUBSUB_BINARY.
var binaryPath = sync.OnceValues(func() (path string, err error) {
	if path = os.Getenv("SMARTPUBSUB_BINARY"); path != "" {
		return path, nil
	}
	if buildDir, err = os.MkdirTemp("", "smartpubsub-nettest-"); err != nil {
		return "", err
	}
	path = filepath.Join(buildDir, "smartpubsub")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", path, "../../cmd/smartpubsub").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building the command: %w: %s", err, out)
	}
	return path, nil
})

// process is a run of the command in a namespace.
type process struct {
	*os.Process
	stdin    io.Writer
	out, log logBuffer
	exited   chan struct{}
	err      error // set before exited is closed
}

func (ns namespace) launch(t *testing.T, args ...string) *process {
	t.Helper()
	p, cmd := &process{exited: make(chan struct{})}, ns.command(append([]string{must(binaryPath())(t)}, args...)...)
	p.stdin, cmd.Stdout, cmd.Stderr = must(cmd.StdinPipe())(t), &p.out, &p.log
	check(t, cmd.Start())
	p.Process = cmd.Process
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = p.Kill()
		<-p.exited
		if log := p.log.String(); t.Failed() && log != "ready\n" && log != "" {
			t.Logf("%q logged:\n%s", args, log[max(0, len(log)-1500):])
		}
	})
	return p
}

// await waits for a condition that the process must bring about before it exits.
func (p *process) await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	eventually(t, what, func() bool {
		select {
		case <-p.exited:
			if !holds() {
				t.Fatalf("waiting until %s, the process ended with %v", what, p.err)
			}
		default:
		}
		return holds()
	})
}

func (p *process) awaitLog(t *testing.T, text string) {
	t.Helper()
	p.await(t, "it logs "+text, func() bool { return strings.Contains(p.log.String(), text) })
}

// awaitLines returns the lines of the output, once there are at least so many.
func (p *process) awaitLines(t *testing.T, n int) []string {
	t.Helper()
	p.await(t, fmt.Sprint("it has printed ", n, " lines"), func() bool { return p.lines() >= n })
	return strings.Split(strings.TrimSuffix(p.out.String(), "\n"), "\n")
}

func (p *process) lines() int { return strings.Count(p.out.String(), "\n") }

func (p *process) wait(t *testing.T) error {
	t.Helper()
	select {
	case <-p.exited:
	case <-testContext(t).Done():
		t.Fatal("the process has not ended")
	}
	return p.err
}

// server is a run of the command node.
type server struct {
	*process
	ns               namespace
	address, monitor string
}

// monitors numbers the ports of --metrics. A namespace has all ports to itself.
var monitors atomic.Int32

// node starts a node that listens on the site's address.
func (s site) node(t *testing.T, flags ...string) *server {
	t.Helper()
	return s.nodeOn(t, fmt.Sprintf(string(overTCP), s.ip), flags...)
}

func (ns namespace) nodeOn(t *testing.T, listen string, flags ...string) *server {
	t.Helper()
	s := &server{ns: ns, monitor: fmt.Sprint("127.0.0.1:", 9000+monitors.Add(1))}
	s.process = ns.launch(t, append([]string{"node", "--listen", listen, "--metrics", s.monitor, "--join-timeout", "1m"}, flags...)...)
	s.address = s.awaitLines(t, 1)[0]
	return s
}

// via is the flag that joins through the node.
func (s *server) via() string { return "--bootstrap=" + s.address }

func (s *server) info(t *testing.T) []peer.AddrInfo {
	return []peer.AddrInfo{*must(peer.AddrInfoFromString(s.address))(t)}
}

func (s *server) status(t *testing.T) (status smartpubsub.Status) {
	t.Helper()
	check(t, json.Unmarshal([]byte(s.ns.run(t, must(binaryPath())(t), "status", "--json", s.monitor)), &status))
	return status
}

// serversOn starts a network with a node at each of the sites.
func serversOn(t *testing.T, sites []site, flags ...string) (servers []*server) {
	t.Helper()
	for _, s := range sites {
		own := []string{"--data", t.TempDir()}
		if len(servers) > 0 {
			own = append(own, servers[0].via())
		}
		servers = append(servers, s.node(t, append(own, flags...)...))
	}
	return servers
}

// sites attaches so many, on the links site0, site1 and so on.
func (ns namespace) sites(t *testing.T, n int) (sites []site) {
	for i := range n {
		sites = append(sites, ns.attach(t, fmt.Sprint("site", i), i+1))
	}
	return sites
}

// rendezvousAmong returns the index of the one server that is a rendezvous.
func rendezvousAmong(t *testing.T, servers []*server) (i int) {
	t.Helper()
	eventually(t, "there is a rendezvous", func() bool {
		i = slices.IndexFunc(servers, func(s *server) bool { return isRendezvous(s.status(t)) })
		return i >= 0
	})
	return i
}

// sub starts a subscriber to surf, and waits until it is ready.
func (ns namespace) sub(t *testing.T, flags ...string) *process {
	t.Helper()
	p := ns.launch(t, append([]string{"sub", "surf"}, flags...)...)
	p.awaitLog(t, "ready")
	return p
}

// publisher is a run of the command pub that stays, and publishes on surf.
type publisher struct {
	*process
	sent []string
}

func (ns namespace) publisher(t *testing.T, flags ...string) *publisher {
	return &publisher{process: ns.launch(t, append([]string{"pub", "--file", "-", "--timeout", "0"}, flags...)...)}
}

// send publishes an event, padded to a size, and does not wait for it.
func (p *publisher) send(t *testing.T, size int) {
	t.Helper()
	payload := fmt.Sprintf("%d%s", len(p.sent), strings.Repeat("x", size))
	p.sent = append(p.sent, payload)
	must(fmt.Fprintf(p.stdin, "{\"attributes\":\"surf\",\"payload\":%q}\n", payload))(t)
}

// deliver waits until all that was sent is acknowledged, and each subscriber has
// printed just that, in order.
func (p *publisher) deliver(t *testing.T, subs ...*process) {
	t.Helper()
	p.awaitLines(t, len(p.sent))
	for _, sub := range subs {
		got := sub.awaitLines(t, len(p.sent))
		if !slices.EqualFunc(got, p.sent, func(line, payload string) bool { return line == "surf\t"+payload }) {
			t.Fatalf("sent %.20q, got %.20q", p.sent, got)
		}
	}
}

// figure logs a figure, and in a run of the full size holds it to its bound.
func figure[T ~int64](t *testing.T, what string, got, most T) {
	t.Helper()
	if t.Logf("%s: %v", what, got); fullSize && got > most {
		t.Errorf("that is over %v", most)
	}
}
