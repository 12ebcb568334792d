package lab

import (
	"fmt"
	"testing"
)

func TestVitisAndItsBaselinesKeepTheirPromises(t *testing.T) {
	for variant, scenario := range map[string]string{"vitis": "flash-crowd", "vitis-paper": "power-law", "rvr": "random", "opt": "high-correlation"} {
		t.Run(variant, func(t *testing.T) {
			s := small(variant, Sim, scenario)
			s.Nodes, s.Subs = 40, 10
			if r := runClean(t, s); variant == "opt" && *r.RelayShare != 0 {
				t.Errorf("opt has a relay share of %v", *r.RelayShare)
			}
		})
	}
}

func TestVitisRunsOnRealHosts(t *testing.T) {
	t.Parallel()
	s := small("vitis", TCP, "normal")
	s.Nodes = 6
	runClean(t, s)
}

func TestCorrelatedInterestsComeFromFewBuckets(t *testing.T) {
	for scenario, want := range map[string]int{"high-correlation": 2, "low-correlation": 5} {
		plan := must(prepare(small("vitis", Sim, scenario))).Plan
		topics, buckets := map[string]bool{}, map[int]bool{}
		for _, sub := range plan.Subs[:50] {
			var number int
			must(fmt.Sscanf(sub.Filter.String(), "topic-%d", &number))
			topics[sub.Filter.String()], buckets[number/50] = true, true
		}
		if len(topics) != 50 || len(buckets) != want {
			t.Errorf("%s: %d topics from %d buckets", scenario, len(topics), len(buckets))
		}
	}
}
