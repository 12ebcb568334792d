package damage

import (
	"crypto/sha512"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub"
)

// With several topics, each node is likely to be the rendezvous of one.
var topics = []string{"north", "south", "east", "west", "up", "down"}

type node struct {
	*process
	dir string
}

func startNode(t *testing.T, dir string, bootstrap ...node) node {
	t.Helper()
	args := []string{"node", "--data", dir, "--metrics=127.0.0.1:0"}
	for _, other := range bootstrap {
		args = append(args, "--bootstrap", other.address())
	}
	return node{spawn(t, "", args...), dir}
}

func (n node) address() string {
	n.t.Helper()
	n.await("print its address", func() bool { return len(n.out.lines()) > 0 })
	return n.out.lines()[0]
}

// awaitWhole waits until the node knows of so many others, and has its logs in order.
func (n node) awaitWhole(others int) {
	n.t.Helper()
	monitor := regexp.MustCompile(`serving metrics" address=(\S+)\n`)
	n.await("serve its status", func() bool { return monitor.MatchString(n.log.String()) })
	url, client := "http://"+monitor.FindStringSubmatch(n.log.String())[1]+"/status", http.Client{Timeout: waitLimit}
	n.await("become whole", func() bool {
		response, err := client.Get(url)
		if err != nil {
			return false
		}
		defer func() { _ = response.Body.Close() }()
		var status smartpubsub.Status
		err = json.NewDecoder(response.Body).Decode(&status)
		s := status.Storage
		return err == nil && status.KnownPeers >= others && s.HoldsShare && !s.Damaged && s.Unchecked == 0
	})
}

// publish sends a round of events to each topic, and returns their payloads.
func (n node) publish(round string, each int) (payloads []string) {
	n.t.Helper()
	var input strings.Builder
	for i := range each {
		for _, topic := range topics {
			payload := fmt.Sprintf("%s-%s-%d", round, topic, i)
			payloads = append(payloads, fmt.Sprintf("%s-%x", payload, sha512.Sum512([]byte(payload))))
			fmt.Fprintf(&input, `{"attributes":%q,"payload":%q}`+"\n", topic, payloads[len(payloads)-1])
		}
	}
	pub := spawn(n.t, input.String(), "pub", "--bootstrap", n.address(), "--file", "-")
	pub.await("succeed", func() bool { return pub.hasExited() && pub.cmd.ProcessState.Success() })
	return payloads
}

// readBack reads each topic up to a new event, and counts what it lacks of want.
func (n node) readBack(round string, want []string) (missing int, gap bool) {
	n.t.Helper()
	sub := spawn(n.t, "", slices.Concat([]string{"sub", "--bootstrap", n.address(), "--since=1h", "--raw"}, topics)...)
	lacks := func(payloads []string) int {
		got := sub.out.lines()
		return len(slices.DeleteFunc(slices.Clone(payloads), func(p string) bool { return slices.Contains(got, p) }))
	}
	ends := n.publish(round, 1)
	sub.await("reach the end", func() bool { return lacks(ends) == 0 })
	sub.kill()
	return lacks(want), sub.says("gap:")
}

// history is the data directories of a network that was killed, and what it had acknowledged.
type history struct {
	dirs     []string
	payloads []string
}

// makeHistory leaves some events in a table of each node, and some in its log.
func makeHistory(t *testing.T, size int) (h history) {
	for range size {
		h.dirs = append(h.dirs, t.TempDir())
	}
	for run := range 2 {
		var nodes []node
		for _, dir := range h.dirs {
			nodes = append(nodes, startNode(t, dir, nodes[:min(len(nodes), 1)]...))
		}
		for _, n := range nodes {
			n.address()
			n.awaitWhole(size - 1)
		}
		for round := range 3 {
			h.payloads = append(h.payloads, nodes[0].publish(fmt.Sprint(run, round), 15)...)
		}
		for _, n := range nodes {
			n.kill()
		}
	}
	return h
}

func (h history) copyDirs(t *testing.T) (dirs []string) {
	for _, original := range h.dirs {
		dir := t.TempDir()
		check(t, os.CopyFS(dir, os.DirFS(original)))
		check(t, os.Chmod(filepath.Join(dir, "key"), 0o600))
		dirs = append(dirs, dir)
	}
	return dirs
}
