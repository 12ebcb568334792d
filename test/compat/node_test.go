package compat

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"slices"
	"sync/atomic"
	"testing"
)

// patientJoin keeps a command from giving up on a busy machine.
const patientJoin = "--join-timeout=60s"

// A node is a data directory and two ports, and the process that last ran on them.
type node struct {
	*process
	t       *testing.T
	name    string
	dir     string
	listen  string
	monitor string
	// address is set once the node has run.
	address string
}

func newNode(t *testing.T, name string) *node {
	return &node{
		t: t, name: name, dir: t.TempDir(),
		listen:  fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", freePort(t)),
		monitor: fmt.Sprintf("127.0.0.1:%d", freePort(t)),
	}
}

// start runs the node, and waits until it is healthy.
func (n *node) start(b binary, flags ...string) *node {
	n.t.Helper()
	n.process = b.start(n.t, n.name, append([]string{"node", "--data", n.dir, "--listen", n.listen, "--metrics", n.monitor, patientJoin}, flags...)...)
	address := n.prints(1)[0]
	if n.address != "" && address != n.address {
		n.t.Fatalf("%s was %s, and has come back as %s", n.name, n.address, address)
	}
	n.address = address
	n.await("be healthy", func() bool { return n.get("/healthz").status == http.StatusOK })
	return n
}

func (n *node) id() string { return path.Base(n.address) }

// joinFlags are the flags with which a command joins through the nodes.
func joinFlags(nodes ...*node) []string {
	flags := []string{patientJoin}
	for _, n := range nodes {
		flags = append(flags, "--bootstrap="+n.address)
	}
	return slices.Clip(flags)
}

// client starts a command that joins through the node.
func (n *node) client(b binary, args ...string) *process {
	n.t.Helper()
	return b.start(n.t, args[0], slices.Concat(args, joinFlags(n))...)
}

type response struct {
	status            int
	contentType, body string
}

func (n *node) get(route string) response {
	n.t.Helper()
	client := http.Client{Timeout: waitLimit, Transport: &http.Transport{DisableKeepAlives: true}}
	r, err := client.Get("http://" + n.monitor + route)
	check(n.t, err)
	body, err := io.ReadAll(r.Body)
	check(n.t, err)
	check(n.t, r.Body.Close())
	return response{r.StatusCode, r.Header.Get("Content-Type"), string(body)}
}

// nodeStatus is the part of /status that the tests rely on.
type nodeStatus struct {
	KnownPeers int `json:"known_peers"`
	Trees      []struct {
		Name        string   `json:"name"`
		Roles       []string `json:"roles"`
		StoredBytes int      `json:"stored_bytes"`
	} `json:"trees"`
	Counters struct {
		Malformed     int `json:"malformed"`
		BadSignatures int `json:"bad_signatures"`
	} `json:"counters"`
}

// status is empty while the node is too busy to answer.
func (n *node) status() nodeStatus {
	n.t.Helper()
	r := n.get("/status")
	if r.status == http.StatusServiceUnavailable {
		return nodeStatus{}
	}
	return decode[nodeStatus](n.t, r.body)
}

// awaitRole waits until the node has the role in the tree of that name.
func (n *node) awaitRole(role, tree string) {
	n.t.Helper()
	n.await(fmt.Sprintf("be the %s of %s", role, tree), func() bool {
		for _, t := range n.status().Trees {
			if t.Name == tree && slices.Contains(t.Roles, role) {
				return true
			}
		}
		return false
	})
}

// The ports lie below the range from which systems give them to outgoing
// connections, so that none is taken while its node restarts.
const firstPort, portCount = 20000, 12000

var (
	portOffset = rand.IntN(portCount)
	portsTried atomic.Int64
)

func freePort(t *testing.T) int {
	t.Helper()
	for range portCount {
		port := firstPort + (portOffset+int(portsTried.Add(1)))%portCount
		if listener, err := net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil {
			check(t, listener.Close())
			return port
		}
	}
	t.Fatal("no port is free")
	return 0
}
