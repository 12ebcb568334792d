package papers

import (
	"fmt"
	"math"
)

func vitis(full bool) Paper {
	nodes, crowd := 2000, 1000
	if full {
		nodes, crowd = 10_000, 4000
	}
	run := func(scenario, variant string, nodes int) string {
		return fmt.Sprintf("--net sim --scenario %s --nodes %d --variant %s", scenario, nodes, variant)
	}
	random, correlated, rvr := run("random", "vitis", nodes), run("high-correlation", "vitis", nodes), run("random", "rvr", nodes)
	relayed := func(r []Result) float64 { return 100 * orNaN(r[0].RelayShare) / orNaN(r[1].RelayShare) }
	const hits, overhead, crowds = "Hit ratio", "Relay traffic, as a share of that of RVR, the baseline with a tree for each topic", "Worst hit ratio in a flash crowd"
	return Paper{
		Name: "vitis", Title: "Vitis: A Gossip-based Hybrid Overlay for Internet-scale Publish/Subscribe",
		Credit: "Fatemeh Rahimian, Sarunas Girdzijauskas, Amir H. Payberah and Seif Haridi",
		Differences: []string{
			fmt.Sprintf("Both are simulations, with 50 of 5,000 topics for each node and a routing table of 15. The paper has 10,000 nodes, and we have %d. With fewer nodes a topic has fewer subscribers to cluster; --full runs the paper's size.", nodes),
			"Our Vitis adds bridges between clusters and its own choice of friends. The variant vitis-paper is without them.",
			"The paper's 88% is the fall in relay traffic as friends take the place of other links. We take RVR, which has no friends, as where it starts. As in the paper, one run of RVR stands for all patterns of interest.",
			fmt.Sprintf("The paper's churn is a month of 4,000 Skype peers. Our network doubles to %d nodes in 2 seconds, while a twentieth of the first ones crash.", crowd),
		},
		LeftOut: []string{"Figures 6 and 7, other table sizes and rates; and Figures 10 and 11, which need the Twitter trace."},
		claims: []claim{
			{group: hits, what: "Vitis", source: "Section IV-B", unit: "%", says: "100%", value: 100, aim: atLeast, runs: runsOf(random, correlated), of: deliveredShare},
			{group: hits, what: "RVR", source: "Section IV-B", unit: "%", says: "100%", value: 100, aim: atLeast, runs: runsOf(rvr), of: deliveredShare},
			{group: overhead, what: "Correlated interests", source: "Figure 4(a)", unit: "%", says: "12% (88% less)", value: 12, aim: atMost, runs: runsOf(correlated, rvr), of: relayed},
			{group: overhead, what: "Random interests", source: "Figure 4(a)", unit: "%", says: "under a third", value: 100.0 / 3, aim: atMost, runs: runsOf(random, rvr), of: relayed},
			{
				group: "Hops, as a share of RVR's", what: "Correlated interests", source: "Figure 4(b)", unit: "%", says: "under 100%", value: 100, aim: atMost,
				runs: runsOf(correlated, rvr), of: func(r []Result) float64 { return 100 * orNaN(r[0].HopsMean) / orNaN(r[1].HopsMean) },
			},
			{group: crowds, what: "Vitis", source: "Figure 12(a)", unit: "%", says: "about 99%", value: 99, aim: atLeast, runs: runsOf(run("flash-crowd", "vitis", crowd)), of: worstStep},
			{group: crowds, what: "RVR", source: "Figure 12(a)", unit: "%", says: "87%", value: 87, runs: runsOf(run("flash-crowd", "rvr", crowd)), of: worstStep},
		},
	}
}

// worstStep is the least per cent delivered of the events of one step of the timeline.
func worstStep(r []Result) float64 {
	worst := math.Inf(1)
	for i, owed := range r[0].Timeline.Owed {
		if owed > 0 {
			worst = min(worst, 100*float64(owed-r[0].Timeline.Missing[i])/float64(owed))
		}
	}
	return worst
}
