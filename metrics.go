package smartpubsub

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// scrapeTimeout is half of Prometheus's own default.
const scrapeTimeout = 5 * time.Second

// metric is one series. None has a tree's name or a peer for a label: strangers
// choose those, so their number has no useful bound.
type metric struct {
	desc  *prometheus.Desc
	kind  prometheus.ValueType
	value func(*Status) float64
}

func counter(name, help string, value func(*Status) uint64) metric {
	desc := prometheus.NewDesc("smartpubsub_"+name+"_total", help, nil, nil)
	return metric{desc, prometheus.CounterValue, func(s *Status) float64 { return float64(value(s)) }}
}

func gauge(name, help string, value func(*Status) int64) metric {
	desc := prometheus.NewDesc("smartpubsub_"+name, help, nil, nil)
	return metric{desc, prometheus.GaugeValue, func(s *Status) float64 { return float64(value(s)) }}
}

func overTrees(value func(*TreeStatus) int64) func(*Status) int64 {
	return func(s *Status) (sum int64) {
		for i := range s.Trees {
			sum += value(&s.Trees[i])
		}
		return sum
	}
}

// storedBytes counts the logs as a whole, since a status lists only some of them.
func storedBytes(s *Status) int64 {
	bytes := s.Storage.Bytes
	for _, t := range s.Trees {
		if t.Protocol != "scoutsubs" {
			bytes += t.StoredBytes
		}
	}
	return bytes
}

var (
	series = []metric{
		counter("events_published", "Events that this node signed.", func(s *Status) uint64 { return s.Counters.Published }),
		counter("events_delivered", "Events handed to this node's subscriptions.", func(s *Status) uint64 { return s.Counters.Delivered }),
		counter("events_received", "Copies of events received.", func(s *Status) uint64 { return s.Counters.Received }),
		counter("events_sent", "Copies of events sent.", func(s *Status) uint64 { return s.Counters.Sent }),
		counter("malformed", "Messages dropped as malformed or too large.", func(s *Status) uint64 { return s.Counters.Malformed }),
		counter("bad_signatures", "Messages dropped for a bad signature.", func(s *Status) uint64 { return s.Counters.BadSignatures }),
		counter("refused", "Requests turned down by a limit, a rule or the validator.", func(s *Status) uint64 { return s.Counters.Refused }),
		counter("drops", "Times that events were skipped for good.", func(s *Status) uint64 { return s.Counters.Dropped }),
		counter("catch_ups", "Requests made for missed events.", func(s *Status) uint64 { return s.Counters.CatchUps }),
		counter("queue_overflows", "Times that a peer was too slow for its queue.", func(s *Status) uint64 { return s.QueueOverflows }),
		counter("sent_bytes", "Bytes of messages and of the DHT sent.", func(s *Status) uint64 { return s.BytesSent }),
		counter("received_bytes", "Bytes of messages and of the DHT received.", func(s *Status) uint64 { return s.BytesReceived }),
		gauge("joined", "1 once the node has joined its network.", func(s *Status) int64 {
			if s.Joined {
				return 1
			}
			return 0
		}),
		gauge("peers", "Peers that the node relies on, or that rely on it.", func(s *Status) int64 { return int64(len(s.Peers)) }),
		gauge("known_peers", "Peers in the routing table.", func(s *Status) int64 { return int64(s.KnownPeers) }),
		gauge("clients", "Clients that are connected to the node.", func(s *Status) int64 { return int64(s.Clients) }),
		gauge("trees", "Trees, groups and clusters that the node is in.", func(s *Status) int64 { return int64(len(s.Trees)) }),
		gauge("subscriptions", "The node's own subscriptions.", overTrees(func(t *TreeStatus) int64 { return int64(len(t.Subscriptions)) })),
		gauge("filters", "Filters that the node asks of its parents.", overTrees(func(t *TreeStatus) int64 { return int64(len(t.Filters)) })),
		gauge("unacknowledged", "The node's own events on their way, once for each tree.", overTrees(func(t *TreeStatus) int64 { return int64(t.Unacknowledged) })),
		gauge("backlog", "Log positions that the slowest subscriber of each tree has yet to acknowledge.", overTrees(func(t *TreeStatus) int64 { return int64(t.Backlog) })),
		gauge("stored_bytes", "Bytes of events kept for catching up.", storedBytes),
		gauge("logs", "Attributes that the node holds a log of.", func(s *Status) int64 { return s.Storage.Logs }),
		gauge("under_replicated_logs", "Logs that were found on fewer than f+1 peers.", func(s *Status) int64 { return s.Storage.UnderReplicated }),
		gauge("unchecked_logs", "Logs whose copies are yet to be counted, after a change of neighbours.", func(s *Status) int64 { return s.Storage.Unchecked }),
	}
	rolesDesc = prometheus.NewDesc("smartpubsub_roles", "Trees in which the node has a role.", []string{"role"}, nil)
)

// metrics is a node as a prometheus.Collector.
type metrics struct{ node *Node }

func (m *metrics) Describe(descs chan<- *prometheus.Desc) {
	for _, s := range series {
		descs <- s.desc
	}
	descs <- rolesDesc
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	status, err := m.node.Status(ctx)
	if err != nil {
		if m.node.Err() == nil { // a closing node must not fail the scrape of others
			out <- prometheus.NewInvalidMetric(rolesDesc, fmt.Errorf("asking the node for its status: %w", err))
		}
		return
	}
	for _, s := range series {
		out <- prometheus.MustNewConstMetric(s.desc, s.kind, s.value(&status))
	}
	roles := map[string]int{"rendezvous": 0, "backup": 0, "relay": 0}
	for _, tree := range status.Trees {
		for _, role := range tree.Roles {
			roles[role]++
		}
	}
	for role, trees := range roles {
		out <- prometheus.MustNewConstMetric(rolesDesc, prometheus.GaugeValue, float64(trees), role)
	}
}
