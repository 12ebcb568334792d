package viewer

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
)

// A nodeMeasure is a number that each node has.
type nodeMeasure int

const (
	nodeDegree nodeMeasure = iota
	nodeDegreeIn
	nodeDegreeOut
	nodeClustering
	nodeBetweenness
	nodeCloseness
	nodeEccentricity
	nodeSubscriptions
	// The first four counters are in the order of vizpub.Step.
	nodePublished
	nodeSent
	nodeReceived
	nodeDelivered
	nodeDuplicates
	nodeMissed
	nodeControlSent
	nodeControlReceived
	nodeBytesSent
	nodeBytesReceived
	nodeMeasures

	// Measures before firstCounter describe a moment; the rest add up.
	firstCounter = nodePublished
)

// A heading names a measure: key in files, label on the page.
type heading struct {
	Key   string `json:"key"`
	Label string `json:"label"`
}

var nodeHeadings = [nodeMeasures]heading{
	{"degree_total", "Degree"},
	{"degree_in", "In-degree"},
	{"degree_out", "Out-degree"},
	{"clustering", "Clustering"},
	{"betweenness", "Betweenness"},
	{"closeness", "Closeness"},
	{"eccentricity", "Eccentricity"},
	{"subscriptions", "Subscriptions"},
	{"published", "Published"},
	{"copies_sent", "Copies sent"},
	{"copies_received", "Copies received"},
	{"deliveries", "Deliveries"},
	{"duplicates", "Spare copies"},
	{"missed", "Missed"},
	{"control_messages_sent", "Control messages sent"},
	{"control_messages_received", "Control messages received"},
	{"control_bytes_sent", "Control bytes sent"},
	{"control_bytes_received", "Control bytes received"},
}

// metrics is all that is known of one interval.
type metrics struct {
	seconds float64
	structure
	outcome
	// soFar has expected and delivered summed from the start.
	soFar    outcome
	counters [nodeMeasures]float64
}

// A column is one series. Its value is NaN where there is nothing to measure.
type column struct {
	heading
	value func(*metrics) float64
	// weight, if set, is what a value counts for in a mean over intervals.
	weight func(*metrics) float64
}

var columns = []column{
	number("nodes", "Nodes", func(m *metrics) int { return len(m.values[nodeDegree]) }),
	number("links", "Links", func(m *metrics) int { return m.links }),
	number("components", "Components", func(m *metrics) int { return m.components }),
	meanOf(nodeDegreeIn), maxOf(nodeDegreeIn),
	meanOf(nodeDegreeOut), maxOf(nodeDegreeOut),
	meanOf(nodeDegree), maxOf(nodeDegree),
	meanOf(nodeClustering),
	meanOf(nodeBetweenness), maxOf(nodeBetweenness),
	meanOf(nodeCloseness),
	meanOf(nodeEccentricity), maxOf(nodeEccentricity),
	{heading{"topic_diameter_mean", "Topic diameter, mean"}, func(m *metrics) float64 { return m.topics.mean }, nil},
	{heading{"topic_diameter_max", "Topic diameter, max"}, func(m *metrics) float64 { return m.topics.longest }, nil},
	number("topics_split", "Topics split", func(m *metrics) int { return m.topics.split }),
	sumOf(nodePublished),
	number("expected", "Expected", func(m *metrics) int { return m.expected }),
	number("delivered", "Delivered", func(m *metrics) int { return m.delivered }),
	sumOf(nodeMissed),
	ratio("hit_ratio", "Hit ratio", func(m *metrics) (int, int) { return m.delivered, m.expected }),
	ratio("hit_ratio_so_far", "Hit ratio so far", func(m *metrics) (int, int) { return m.soFar.delivered, m.soFar.expected }),
	ratio("path_length_mean", "Path length, mean", func(m *metrics) (int, int) { return m.hops, m.paths }),
	{heading{"path_length_max", "Path length, max"}, func(m *metrics) float64 {
		if m.paths == 0 {
			return math.NaN()
		}
		return float64(m.longest)
	}, nil},
	sumOf(nodeSent), sumOf(nodeReceived), sumOf(nodeDuplicates),
	number("copies_lost", "Copies lost", func(m *metrics) int { return m.lost }),
	sumOf(nodeControlSent), sumOf(nodeControlReceived), sumOf(nodeBytesSent), sumOf(nodeBytesReceived),
}

func number(key, label string, f func(*metrics) int) column {
	return column{heading{key, label}, func(m *metrics) float64 { return float64(f(m)) }, nil}
}

func ratio(key, label string, f func(*metrics) (part, whole int)) column {
	return column{
		heading{key, label},
		func(m *metrics) float64 { part, whole := f(m); return float64(part) / float64(whole) },
		func(m *metrics) float64 { _, whole := f(m); return float64(whole) },
	}
}

func sumOf(n nodeMeasure) column {
	return column{nodeHeadings[n], func(m *metrics) float64 { return m.counters[n] }, nil}
}

func meanOf(n nodeMeasure) column {
	return overNodes(n, "mean", func(values []float64) float64 { return stat.Mean(values, nil) })
}

func maxOf(n nodeMeasure) column { return overNodes(n, "max", floats.Max) }

func overNodes(n nodeMeasure, how string, f func([]float64) float64) column {
	h := nodeHeadings[n]
	return column{heading{h.Key + "_" + how, h.Label + ", " + how}, func(m *metrics) float64 {
		if len(m.values[n]) == 0 {
			return math.NaN()
		}
		return f(m.values[n])
	}, nil}
}
