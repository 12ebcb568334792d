package main

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
)

type node struct {
	cmd          *exec.Cmd
	address, url string
}

type network []*node

// startNetwork returns the nodes that it has started, also with an error.
func startNetwork(binary string, size int) (nodes network, err error) {
	for range size {
		free, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nodes, err
		}
		n := &node{url: "http://" + free.Addr().String(), cmd: exec.Command(binary, "node", "--log-level=warn", "--http", free.Addr().String())}
		if n.cmd.Stderr = os.Stderr; len(nodes) > 0 {
			n.cmd.Args = append(n.cmd.Args, "--bootstrap", nodes[0].address)
		}
		out, err := n.cmd.StdoutPipe()
		if err = errors.Join(err, free.Close()); err == nil {
			err = n.cmd.Start()
		}
		if err != nil {
			return nodes, err
		}
		nodes = append(nodes, n)
		if n.address, err = bufio.NewReader(out).ReadString('\n'); err != nil {
			return nodes, fmt.Errorf("a node printed no address: %w", err)
		}
	}
	return nodes, nil
}

func (nodes network) stop() {
	for _, n := range nodes {
		_ = n.cmd.Process.Kill() // It may have ended already.
		_ = n.cmd.Wait()
	}
}

// figure returns the number that stands so many words after a mark in a file of /proc, or NaN.
func (n *node) figure(file, mark string, skip int) float64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", n.cmd.Process.Pid, file))
	_, after, _ := strings.Cut(string(text), mark)
	if words := strings.Fields(after); skip < len(words) {
		if value, err := strconv.ParseFloat(words[skip], 64); err == nil {
			return value
		}
	}
	return math.NaN()
}

func (n *node) peakMiB() float64 { return n.figure("status", "VmHWM:", 0) / (1 << 10) }

func (n *node) cpuSeconds() float64 {
	const user, system, ticksPerSecond = 11, 12, 100
	return (n.figure("stat", ")", user) + n.figure("stat", ")", system)) / ticksPerSecond
}
