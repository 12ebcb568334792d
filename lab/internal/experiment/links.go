package experiment

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/smartpubsub/smartpubsub/internal/sim"
)

// Links says how long the links between real hosts take. It asks the simulator,
// so that the same settings give the same links on both networks. A nil one
// stands for bare sockets.
type Links struct {
	network       *sim.Network
	nodes         []*sim.Node
	delay, jitter time.Duration
	regional      bool
}

// Latency is the time of a link, one way, without jitter.
func (l *Links) Latency(from, to int) time.Duration {
	if l == nil {
		return 0
	}
	return l.network.Latency(l.nodes[from], l.nodes[to])
}

// Flight draws the time that one write takes. As in the simulator, the added
// delay varies evenly by the jitter either way, and not below zero.
func (l *Links) Flight(from, to int) time.Duration {
	if l == nil || l.jitter == 0 {
		return l.Latency(from, to)
	}
	least := max(l.delay-l.jitter, 0)
	return l.Latency(from, to) - l.delay + least + rand.N(l.delay+l.jitter-least)
}

// Region is empty without a table of regions.
func (l *Links) Region(node int) string {
	if l == nil || !l.regional {
		return ""
	}
	return l.nodes[node].Region()
}

func (x *Experiment) loadRegions() (err error) {
	if x.Latency != 0 {
		// One latency for every link is a table with one region.
		x.regions, err = sim.ParseRegions(strings.NewReader(fmt.Sprintf("region,all\nall,%f", 2000*x.Latency.Seconds())))
	}
	if x.Regions == "" {
		return err
	}
	file, err := os.Open(x.Regions)
	if err != nil {
		return fmt.Errorf("--regions: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	if x.regions, err = sim.ParseRegions(file); err != nil {
		return fmt.Errorf("regions %s: %w", x.Regions, err)
	}
	return nil
}
