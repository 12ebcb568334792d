package papers

import (
	"fmt"
	"slices"
)

// table1 is the paper's memory in MB and user CPU time in seconds of a node, for
// each variant in each of paperScenarios.
var table1 = []struct {
	theirs, ours string
	memory, cpu  [4]float64
}{
	{"Base-Unreliable", "untracked-noshortcut", [4]float64{57.3, 36.0, 173, 19.5}, [4]float64{4.01, 2.36, 11.45, 1.94}},
	{"Redirect-Unreliable", "untracked", [4]float64{116.9, 26.7, 179, 5.10}, [4]float64{8.13, 3.82, 14.62, 2.15}},
	{"Base-Reliable", "tracked-noshortcut", [4]float64{99.2, 62.0, 310, 22.5}, [4]float64{6.54, 3.88, 20.21, 3.46}},
	{"Redirect-Reliable", "tracked", [4]float64{108.3, 37.0, 268, 21.5}, [4]float64{8.31, 3.61, 21.38, 3.84}},
}

// paperScenarios has the range of the variants' mean latencies in each, in ms.
var paperScenarios = [4]struct {
	name              string
	quickest, slowest float64
}{{"normal", 200, 250}, {"sub-burst", 200, 250}, {"event-burst", 1780, 2500}, {"fault", 200, 270}}

func smartPubSub() Paper {
	p := Paper{
		Name: "smartpubsub", Title: "SmartPubSub@IPFS", Credit: "Pedro Agostinho",
		Differences: []string{
			"Both have 60 nodes on real sockets. The paper ran on a machine with 16 cores and 126 GB; ours share this one.",
			"The paper gives neither its numbers of events nor its links' delay. The workloads are ours, on bare loopback, so our latency is mostly processing.",
			"Our nodes share one process, and so one Go runtime: a node's memory is a 60th of its peak. Our CPU time includes system time, and leaves out the set-up.",
			"Ours are single runs. What untracked delivery loses in a crash depends on what is in flight, and is often nothing. On a busy machine it may lose events without one.",
		},
		LeftOut: []string{"Figures 7 and 8, latency by the number of backups, for which the text gives no values. To draw ours: smartpubsub compare --scenario normal --nodes 75 --variants tracked --replicas 1,2,3,5 --html f.html"},
	}
	flags := func(scenario, variant string) string { return "--scenario " + scenario + " --variant " + variant }
	var delivery, latency, cpu, memory []claim
	for _, v := range table1 {
		name := fmt.Sprintf("%s (our %s)", v.theirs, v.ours)
		all := claim{group: "Deliveries made, over all four scenarios", what: name, source: "Section 5.1", unit: "%", says: "100%", value: 100, aim: atLeast, of: deliveredShare}
		for i, s := range paperScenarios {
			runs := runsOf(flags(s.name, v.ours))
			all.runs = append(all.runs, runs...)
			cpu = append(cpu, claim{
				group: "CPU time of a node", what: v.theirs + ", " + s.name, source: "Table 1", unit: " s", says: fmt.Sprint(v.cpu[i], " s"), value: v.cpu[i],
				aim: atMost, loose: true, runs: runs, of: func(r []Result) float64 { return orNaN(r[0].CPUSeconds) / float64(r[0].Nodes) },
			})
			memory = append(memory, claim{
				group: "Memory of a node", what: v.theirs + ", " + s.name, source: "Table 1", unit: " MB", says: fmt.Sprint(v.memory[i], " MB"), value: v.memory[i],
				aim: atMost, loose: true, runs: runs, of: func(r []Result) float64 { return orNaN(r[0].PeakRSS) / 1e6 / float64(r[0].Nodes) },
			})
		}
		delivery = append(delivery, all)
	}
	delivery = append(delivery, claim{
		group: "Deliveries made by FastDelivery", what: "normal", source: "Section 5.1", unit: "%", says: "100%", value: 100,
		aim: atLeast, runs: runsOf(flags("normal", "fastdelivery")), of: deliveredShare,
	})
	for _, s := range paperScenarios {
		c := claim{
			group: "Mean latency of the slowest variant", what: s.name, source: "Section 5.1", unit: " ms",
			says: fmt.Sprintf("%v to %v ms", s.quickest, s.slowest), value: s.slowest, aim: atMost, loose: true, of: slowestMean,
		}
		for _, v := range table1 {
			c.runs = append(c.runs, Run{Flags: flags(s.name, v.ours)})
		}
		latency = append(latency, c)
	}
	p.claims = slices.Concat(delivery, latency, cpu, memory)
	return p
}

func slowestMean(results []Result) (slowest float64) {
	for _, r := range results {
		slowest = max(slowest, orNaN(r.LatencyMean))
	}
	return slowest
}
