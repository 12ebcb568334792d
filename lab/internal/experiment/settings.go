package experiment

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
)

// The networks that an experiment runs on.
const (
	TCP = "tcp"
	Sim = "sim"
)

// The ways in which a peer crashes.
const (
	// Reset is the death of a process: its connections are reset.
	Reset = "reset"
	// Silent is the death of a machine: its peers notice only by their timeouts.
	Silent = "silent"
)

// DefaultCrash is how a peer dies on a network if the settings don't say.
func DefaultCrash(net string) string {
	if net == Sim {
		return Silent
	}
	return Reset
}

const (
	// maxHosts is about where one process runs out of file descriptors.
	maxHosts = 500
	// LongestStream keeps a tiny rate from overflowing a Duration.
	LongestStream = 30 * 24 * time.Hour
)

// Settings are the flags of an experiment. Start from Defaults.
type Settings struct {
	Variant string
	Net     string
	// One of Workload, a file's path, and Scenario is set.
	Workload, Scenario string
	// Nodes, Subs (for each node), Events and Rate (over all publishers, a second)
	// are the scenario's or the workload's own if zero.
	Nodes, Subs, Events int
	Rate                float64
	// Unpaced publishes events as fast as they are accepted: the flag's rate 0.
	Unpaced  bool
	Payload  int
	Replicas int
	Bucket   int
	// Capacity is how many others a FastDelivery subscriber offers to serve.
	Capacity int
	Seed     uint64
	// RetentionAge and RetentionBytes are the library's defaults if zero.
	RetentionAge   time.Duration
	RetentionBytes int64
	// A link takes Latency one way, or half the round trip that the file at Regions
	// gives, or else about 20 ms. Delay and Jitter add to that. With none of the
	// four, real hosts are on bare sockets.
	Regions                string
	Latency, Delay, Jitter time.Duration
	// Crash is Reset or Silent. If empty, it is Reset on TCP and Silent in the simulator.
	Crash string
}

// Defaults returns the settings of a run that is told nothing.
func Defaults() Settings {
	return Settings{Variant: "tracked", Net: TCP, Payload: 256, Replicas: backup.DefaultReplicas, Bucket: 20, Capacity: 50, Seed: 1}
}

func (s Settings) check() error {
	for _, n := range []struct {
		flag               string
		value, least, most int
	}{
		{"nodes", s.Nodes, 0, plan.MaxNodes}, {"subs", s.Subs, 0, 1000}, {"events", s.Events, 0, plan.MaxEvents},
		{"payload", s.Payload, plan.MinPayload, smartpubsub.MaxPayload}, {"replicas", s.Replicas, 0, 8},
		{"bucket", s.Bucket, 2, 100}, {"capacity", s.Capacity, 0, plan.MaxNodes},
	} {
		if n.value < n.least || n.value > n.most {
			return fmt.Errorf("--%s %d: it must be from %d to %d", n.flag, n.value, n.least, n.most)
		}
	}
	switch {
	case s.Net != TCP && s.Net != Sim:
		return fmt.Errorf("--net %q: use tcp or sim", s.Net)
	case (s.Workload == "") == (s.Scenario == ""):
		return errors.New("give either --workload FILE or --scenario NAME, such as --scenario normal")
	case s.Workload != "" && (s.Nodes != 0 || s.Subs != 0):
		return errors.New("--nodes and --subs are for a --scenario: a workload names its own nodes and subscriptions")
	case !(s.Rate >= 0) || math.IsInf(s.Rate, 0):
		return fmt.Errorf("--rate %v: give events a second, or 0 for as fast as they are accepted", s.Rate)
	case s.RetentionAge < 0 || s.RetentionBytes != 0 && s.RetentionBytes < 2*smartpubsub.MaxPayload:
		return errors.New("--retention: the age must be positive, and the size at least 2MiB")
	case min(s.Delay, s.Jitter) < 0 || max(s.Delay, s.Jitter) > time.Minute:
		return fmt.Errorf("--delay %v and --jitter %v: each must be from 0 to 1m", s.Delay, s.Jitter)
	case s.Latency < 0 || s.Latency > 30*time.Second:
		return fmt.Errorf("--latency %v: it must be from 0 to 30s", s.Latency)
	case s.Latency != 0 && s.Regions != "":
		return errors.New("give either --latency or --regions; --delay adds to both")
	case s.Crash != "" && s.Crash != Reset && s.Crash != Silent:
		return fmt.Errorf("--crash %q: use reset or silent", s.Crash)
	}
	return nil
}
