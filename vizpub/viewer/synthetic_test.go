package viewer

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

var epoch = time.Date(2026, 1, 31, 10, 0, 0, 0, time.UTC)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// record writes a recording. The script calls collect to end each interval.
func record(t testing.TB, title string, script func(c *vizpub.Collector, collect func())) string {
	t.Helper()
	f, err := os.Create(filepath.Join(t.TempDir(), "run.vizpub"))
	must(t, err)
	c, err := vizpub.NewCollector(f, vizpub.Header{Title: title})
	must(t, err)
	now := epoch
	script(c, func() {
		must(t, c.Collect(now))
		now = now.Add(time.Second)
	})
	must(t, c.Close())
	must(t, f.Close())
	return f.Name()
}

var someTopics = []string{"surf", "politics", "science", "music", "travel", "football", "weather", "books"}

// A forest is a made-up overlay of one tree for each topic. Nodes crash, and
// their trees lose events until they are mended two intervals later.
type forest struct {
	title                    string
	nodes, intervals, events int // events is for each interval
	topics                   []string
	crashEvery               int
	noShortcuts              bool
	seed                     uint64

	random  *rand.Rand
	peers   []*forestPeer
	trees   []*tree
	version int // of the trees, so that peers rebuild their states
	// The forest's own count, to check the export's against.
	expected, delivered, duplicates int
}

type forestPeer struct {
	vizpub.Tally
	id      string
	limits  map[string]int // the highest price wanted, by topic
	down    bool
	state   vizpub.State
	version int
}

type tree struct {
	topic    string
	root     int
	parent   map[int]int
	children map[int][]int
}

func rawID(prefix string, n int) string {
	return fmt.Sprintf("%s%s", prefix, sha256.Sum256(fmt.Append(nil, n)))
}

func (f *forest) record(t testing.TB) string {
	f.plant()
	return record(t, f.title, func(c *vizpub.Collector, collect func()) {
		for i, p := range f.peers {
			c.Add(p.Reporter(p.id, func() vizpub.State { return f.stateOf(i) }))
		}
		crashed := map[int]int{}
		for at := range f.intervals {
			if victim, due := crashed[at-2]; due {
				f.mend(victim)
			}
			if f.crashEvery > 0 && at%f.crashEvery == f.crashEvery-1 {
				crashed[at] = f.crash()
				c.Remove(f.peers[crashed[at]].id)
			}
			for k := range f.events {
				f.publish(rawID("\x01\x71\x12\x20", at*f.events+k))
			}
			for _, p := range f.peers {
				for range f.random.IntN(2 + len(p.state.Neighbours)) {
					p.ControlSent(40 + f.random.IntN(80))
					p.ControlReceived(40 + f.random.IntN(80))
				}
			}
			collect()
		}
	})
}

// plant gives neighbouring numbers like interests, which makes clusters.
func (f *forest) plant() {
	f.random, f.version = rand.New(rand.NewPCG(f.seed, 0)), 1
	for i := range f.nodes {
		f.peers = append(f.peers, &forestPeer{id: rawID("\x12\x20", i), limits: map[string]int{}})
	}
	for k, topic := range f.topics {
		var members []int
		for _, i := range f.random.Perm(f.nodes) {
			if i*len(f.topics)/f.nodes == k || f.random.IntN(5*len(f.topics)) == 0 {
				members = append(members, i)
			}
		}
		tr := &tree{topic, members[0], map[int]int{}, map[int][]int{}}
		for n, i := range members[1:] {
			tr.attach(i, members[f.random.IntN(n/2+1)])
		}
		for _, i := range members {
			if len(tr.children[i]) == 0 || f.random.IntN(2) == 0 {
				f.peers[i].limits[topic] = 100 * (5 + f.random.IntN(20))
			}
		}
		f.trees = append(f.trees, tr)
	}
}

func (tr *tree) attach(child, parent int) {
	tr.parent[child], tr.children[parent] = parent, append(tr.children[parent], child)
}

func (f *forest) crash() int {
	for {
		i := f.random.IntN(f.nodes)
		inner := slices.ContainsFunc(f.trees, func(tr *tree) bool { return len(tr.children[i]) > 0 })
		if inner && !f.peers[i].down && !slices.ContainsFunc(f.trees, func(tr *tree) bool { return tr.root == i }) {
			f.peers[i].down = true
			return i
		}
	}
}

func (f *forest) mend(victim int) {
	for _, tr := range f.trees {
		if parent, member := tr.parent[victim]; member {
			tr.children[parent] = slices.DeleteFunc(tr.children[parent], func(i int) bool { return i == victim })
			for _, child := range tr.children[victim] {
				tr.attach(child, parent)
			}
			delete(tr.parent, victim)
			delete(tr.children, victim)
		}
	}
	f.version++
}

// skip gives the only child of a relay, which a shortcut leads to.
func (f *forest) skip(tr *tree, i int) int {
	if !f.noShortcuts && len(tr.children[i]) == 1 && f.peers[i].limits[tr.topic] == 0 {
		return tr.children[i][0]
	}
	return i
}

func (f *forest) filter(i int, topic string) string {
	return fmt.Sprintf("%s/price<=%d", topic, f.peers[i].limits[topic])
}

func (f *forest) stateOf(i int) vizpub.State {
	p := f.peers[i]
	if p.version == f.version {
		return p.state
	}
	s := vizpub.State{Name: fmt.Sprint("node ", i)}
	for _, tr := range f.trees {
		link := func(to int, kind vizpub.LinkKind) {
			s.Neighbours = append(s.Neighbours, vizpub.Neighbour{ID: f.peers[to].id, Topic: tr.topic, Kind: kind})
		}
		role := func(kind vizpub.RoleKind) { s.Roles = append(s.Roles, vizpub.Role{Topic: tr.topic, Kind: kind}) }
		backups := tr.children[tr.root][:min(2, len(tr.children[tr.root]))]
		if parent, member := tr.parent[i]; member {
			link(parent, vizpub.LinkParent)
		}
		for _, child := range tr.children[i] {
			if link(child, vizpub.LinkChild); f.skip(tr, child) != child {
				link(f.skip(tr, child), vizpub.LinkShortcut)
			}
		}
		switch {
		case i == tr.root:
			role(vizpub.RoleRendezvous)
			for _, b := range backups {
				link(b, vizpub.LinkBackup)
			}
		case slices.Contains(backups, i):
			role(vizpub.RoleBackup)
		case len(tr.children[i]) > 3 && i%4 == 0:
			role(vizpub.RoleHelper)
			link(tr.children[i][0], vizpub.LinkHelper)
		}
		if p.limits[tr.topic] > 0 {
			s.Topics, s.Filters = append(s.Topics, tr.topic), append(s.Filters, f.filter(i, tr.topic))
		}
	}
	p.state, p.version = s, f.version
	return s
}

func (f *forest) publish(event string) {
	tr, price, author := f.trees[f.random.IntN(len(f.trees))], 100*(1+f.random.IntN(15)), f.random.IntN(f.nodes)
	if f.peers[author].down {
		author = tr.root
	}
	f.peers[author].Published(event, fmt.Sprintf("%s/price=%d", tr.topic, price))
	for _, p := range f.peers {
		if !p.down && p.limits[tr.topic] >= price {
			f.expected++
		}
	}
	var wanted func(i int) bool
	wanted = func(i int) bool {
		return f.peers[i].limits[tr.topic] >= price || slices.ContainsFunc(tr.children[i], wanted)
	}
	has := map[int]bool{author: true}
	send := func(from, to, hops int) bool {
		if f.peers[from].Sent(event, f.peers[to].id); f.peers[to].down {
			return false
		}
		if f.peers[to].Received(event, f.peers[from].id, hops); has[to] {
			f.duplicates++
		}
		has[to] = true
		return true
	}
	var spread func(i, hops int)
	spread = func(i, hops int) {
		if f.peers[i].limits[tr.topic] >= price {
			f.peers[i].Delivered(event, f.filter(i, tr.topic))
			f.delivered++
		}
		for _, child := range tr.children[i] {
			if to := f.skip(tr, child); wanted(to) && send(i, to, hops+1) {
				if f.random.IntN(25) == 0 {
					send(i, to, hops+1)
				}
				spread(to, hops+1)
			}
		}
	}
	if author == tr.root {
		spread(tr.root, 0)
	} else if send(author, tr.root, 1) {
		spread(tr.root, 1)
	}
}
