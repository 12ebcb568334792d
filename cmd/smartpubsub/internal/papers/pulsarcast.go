package papers

import (
	"fmt"
	"slices"
)

func pulsarcast(full bool) Paper {
	events := 2000
	if full {
		events = 17_611
	}
	p := Paper{
		Name: "pulsarcast", Title: "Pulsarcast: Scalable and reliable pub-sub over P2P networks", Credit: "João Antunes and Luís Veiga",
		Differences: []string{
			fmt.Sprintf("Both have 100 nodes and 23 topics. The paper replays about 25,000 Reddit comments in 85 minutes or more. We generate %d events to the shape of its trace, at 200 a second.", events),
			"The paper ran JavaScript nodes of at most 500 MiB on five machines, and lost some to those limits. Our Pulsarcast runs in the simulator, where no node runs out of memory or processor.",
			"Our subscribers fetch what they missed, where the paper leaves that to the application.",
			"Our FloodSub is the Go one, on real sockets, with 500 events at 25 a second and a few links for each topic. The paper's overloaded its testbed.",
		},
		LeftOut: []string{"Memory, CPU and traffic, which in the simulator are not those of real nodes; and coverage topic by topic."},
	}
	const slow = " --delay 500ms --jitter 300ms"
	simulated := fmt.Sprintf("--net sim --scenario reddit --events %d --variant ", events)
	const flood = "--scenario reddit --events 500 --rate 25 --variant floodsub"
	var injected, published, baseline []claim
	for _, row := range []struct {
		what, source, flags     string
		ofInjected, ofPublished float64
	}{
		{"No order guarantee", "Section 5, Figures 10 and 11", simulated + "pulsarcast", 99, 99},
		{"No order guarantee, links of 500 ± 300 ms", "Section 5, Figure 12", simulated + "pulsarcast" + slow, 51, 86},
		{"Ordered", "Section 5, Figures 13 and 14", simulated + "pulsarcast-ordered", 37, 80},
		{"Ordered, links of 500 ± 300 ms", "Section 5, Figure 15", simulated + "pulsarcast-ordered" + slow, 32, 62},
	} {
		injected = append(injected, coverage("Coverage of all events injected", row.what, row.source, row.flags, row.ofInjected, injectedShare))
		published = append(published, coverage("Coverage of the events that were published", row.what, row.source, row.flags, row.ofPublished, deliveredShare))
	}
	for _, c := range []claim{
		coverage("Coverage of the baseline", "FloodSub", "Section 5, Figure 17", flood, 41, injectedShare),
		coverage("Coverage of the baseline", "FloodSub, links of 500 ± 300 ms", "Section 5, Figure 18", flood+slow, 31, injectedShare),
	} {
		c.aim = forContext
		baseline = append(baseline, c)
	}
	p.claims = slices.Concat(injected, published, baseline)
	return p
}

func coverage(group, what, source, flags string, percent float64, of func([]Result) float64) claim {
	return claim{group: group, what: what, source: source, unit: "%", says: fmt.Sprint(percent, "%"), value: percent, aim: atLeast, runs: runsOf(flags), of: of}
}

// injectedShare takes an event that could not be published to have as many subscribers as the others.
func injectedShare(r []Result) float64 {
	return deliveredShare(r) * float64(r[0].Published) / float64(r[0].Events)
}
