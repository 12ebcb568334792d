package nettest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/rpc"
	"net/rpc/jsonrpc"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"

	"github.com/smartpubsub/smartpubsub"
)

// agentVariable makes the test binary an Agent, since a network namespace is
// entered by a whole process.
const agentVariable = "SMARTPUBSUB_NETTEST_AGENT"

func TestMain(m *testing.M) {
	if os.Getenv(agentVariable) == "" {
		m.Run()
		_ = os.RemoveAll(buildDir)
		return
	}
	server := rpc.NewServer()
	if err := server.Register(new(Agent)); err != nil {
		panic(err)
	}
	server.ServeCodec(jsonrpc.NewServerCodec(pipes{os.Stdin, os.Stdout})) // until the test ends
}

type pipes struct {
	io.Reader
	io.WriteCloser
}

// Agent runs nodes for a test in another process. Each subscribes to surf.
type Agent struct {
	mu    sync.Mutex
	nodes []*smartpubsub.Node
	views []View
	log   logBuffer

	flood    sync.WaitGroup
	floodErr atomic.Pointer[error]
}

// View is what one node has seen.
type View struct {
	Events []string
	Gaps   int
	Err    string
}

// StartArgs are the settings of a node.
type StartArgs struct {
	Listen    []string
	Bootstrap []peer.AddrInfo
	Client    bool
	// Plain asks for a host with libp2p's defaults.
	Plain bool
	// The host first dials so many DeadPeers at DeadAt, where nobody listens.
	DeadPeers int
	DeadAt    string
}

// Start adds a node, and waits until it has subscribed.
func (a *Agent) Start(args StartArgs, info *peer.AddrInfo) error {
	ctx, cancel := context.WithTimeout(context.Background(), hangTimeout)
	defer cancel()
	newHost, options := smartpubsub.NewHost, []smartpubsub.Option{smartpubsub.WithBootstrap(args.Bootstrap...), a.log.option()}
	if args.Plain {
		newHost = libp2p.New
	}
	if args.Client {
		options = append(options, smartpubsub.WithClientMode())
	}
	h, err := newHost(libp2p.ListenAddrStrings(args.Listen...))
	if err != nil {
		return err
	}
	for i := range args.DeadPeers {
		_ = h.Connect(ctx, peer.AddrInfo{ID: peer.ID(fmt.Sprint("dead ", i)), Addrs: []multiaddr.Multiaddr{multiaddr.StringCast(args.DeadAt)}})
	}
	n, err := smartpubsub.New(h, options...)
	if err != nil {
		return err
	}
	sub, err := n.Subscribe(ctx, surf)
	if err != nil {
		return err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	go a.read(len(a.nodes), sub)
	a.nodes, a.views, *info = append(a.nodes, n), append(a.views, View{}), n.AddrInfo()
	return nil
}

func (a *Agent) read(node int, sub *smartpubsub.Subscription) {
	for e, err := range sub.Events(context.Background()) {
		a.mu.Lock()
		switch v := &a.views[node]; {
		case err == nil:
			v.Events = append(v.Events, string(e.Payload))
		case errors.Is(err, smartpubsub.ErrGap):
			v.Gaps++
		default:
			v.Err = err.Error()
		}
		a.mu.Unlock()
	}
}

// Publish has each node publish three events with the label, and waits for
// their receipts.
func (a *Agent) Publish(label string, payloads *[]string) error {
	a.mu.Lock()
	nodes := a.nodes
	a.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), hangTimeout)
	defer cancel()
	for i := range 3 * len(nodes) {
		payload := fmt.Sprint(label, " ", i)
		if _, err := nodes[i%len(nodes)].Publish(ctx, surf, []byte(payload)); err != nil {
			return fmt.Errorf("publishing %q: %w", payload, err)
		}
		*payloads = append(*payloads, payload)
	}
	return nil
}

// Views reports on each node.
func (a *Agent) Views(_ struct{}, views *[]View) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	*views = slices.Clone(a.views)
	return nil
}

// Log returns what the nodes have logged.
func (a *Agent) Log(_ struct{}, text *string) error {
	*text = a.log.String()
	return nil
}
