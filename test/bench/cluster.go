package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/smartpubsub/smartpubsub"
)

// cluster is node processes, and a client in this one.
type cluster struct {
	binary, dir string
	began       time.Time
	nodes       []*node
	made        int
	client      *smartpubsub.Node
}

type node struct {
	data, metrics, bootstrap, address string
	cmd                               *exec.Cmd
}

func (c *cluster) start(nodes int) error {
	c.began = time.Now()
	for range nodes {
		if err := c.add(); err != nil {
			return err
		}
	}
	return c.connect()
}

// connect makes the client, which joins through the first node.
func (c *cluster) connect() error {
	first, err := peer.AddrInfoFromString(c.nodes[0].address)
	if err != nil {
		return err
	}
	h, err := libp2p.New(libp2p.NoListenAddrs)
	if err != nil {
		return err
	}
	if c.client, err = smartpubsub.New(h, smartpubsub.WithBootstrap(*first), smartpubsub.WithClientMode()); err != nil {
		return err
	}
	return c.client.Join(context.Background())
}

func (c *cluster) add() error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	c.made++
	n := &node{data: filepath.Join(c.dir, strconv.Itoa(c.made)), metrics: listener.Addr().String()}
	if len(c.nodes) > 0 {
		n.bootstrap = c.nodes[len(c.nodes)-1].address
	}
	if err := errors.Join(listener.Close(), c.launch(n)); err != nil {
		return err
	}
	c.nodes = append(c.nodes, n)
	return n.awaitHealth()
}

// launch starts a node's process, and waits until it has joined.
func (c *cluster) launch(n *node) error {
	args := []string{"node", "--data", n.data, "--metrics", n.metrics, "--retention-size", "64GiB", "--log-level", "warn"}
	if n.bootstrap != "" {
		args = append(args, "--bootstrap", n.bootstrap)
	}
	n.cmd = exec.Command(c.binary, args...)
	n.cmd.Stderr = os.Stderr
	out, err := n.cmd.StdoutPipe()
	if err == nil {
		err = n.cmd.Start()
	}
	if err != nil {
		return err
	}
	line, err := bufio.NewReader(out).ReadString('\n')
	n.address = strings.TrimSpace(line)
	return err
}

func (n *node) awaitHealth() error {
	for deadline := time.Now().Add(30 * time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		response, err := http.Get("http://" + n.metrics + "/healthz")
		if err != nil {
			return err
		}
		if _ = response.Body.Close(); response.StatusCode == http.StatusOK {
			return nil
		}
	}
	return errors.New("a node never became healthy")
}

func (n *node) kill() {
	_ = n.cmd.Process.Kill() // It may have ended already.
	_ = n.cmd.Wait()
}

func (c *cluster) stopFirst() error {
	n := c.nodes[0]
	c.nodes = c.nodes[1:]
	return errors.Join(n.cmd.Process.Signal(syscall.SIGTERM), n.cmd.Wait())
}

func (c *cluster) close() {
	for _, n := range c.nodes {
		n.kill()
	}
	_ = os.RemoveAll(c.dir) // It is a temporary directory.
}

// usage is CPU seconds so far, the most resident memory so far, and the size of the data directory.
type usage struct{ cpu, peakMiB, diskMiB float64 }

// usage adds up the nodes' CPU, and takes the largest of the rest.
func (c *cluster) usage() (all usage) {
	for _, n := range c.nodes {
		u := n.usage()
		all = usage{all.cpu + u.cpu, max(all.peakMiB, u.peakMiB), max(all.diskMiB, u.diskMiB)}
	}
	return all
}

// figure returns the number after a name in one of the lines.
func figure(lines io.Reader, name string) float64 {
	for s := bufio.NewScanner(lines); s.Scan(); {
		if words := strings.Fields(s.Text()); len(words) > 1 && words[0] == name {
			value, _ := strconv.ParseFloat(words[1], 64)
			return value
		}
	}
	fmt.Fprintln(os.Stderr, "the figures leave out a node's", name)
	return 0
}

func (n *node) usage() (u usage) {
	response, err := http.Get("http://" + n.metrics + "/metrics")
	if err != nil {
		fmt.Fprintln(os.Stderr, "the figures leave out a node:", err)
		return u
	}
	defer response.Body.Close() //nolint:errcheck // it was only read
	u.cpu = figure(response.Body, "process_cpu_seconds_total")
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.cmd.Process.Pid)) // figure reports the lack
	u.peakMiB = figure(bytes.NewReader(status), "VmHWM:") / (1 << 10)
	_ = filepath.Walk(n.data, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // A file may go while it is listed.
			u.diskMiB += float64(info.Size()) / (1 << 20)
		}
		return nil
	})
	return u
}
