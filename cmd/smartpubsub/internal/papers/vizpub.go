package papers

import (
	"fmt"
	"math"
)

func vizPub() Paper {
	p := Paper{
		Name: "vizpub", Title: "Visualizing and Evaluating the Performance of Overlay-Based Pub/Sub Systems", Credit: "Nils Peder Korsveien",
		Differences: []string{
			"The thesis measures PolderCast, a gossip overlay, and Scribe, a tree for each topic. We have neither: Vitis stands in for the first, and untracked ScoutSubs with no backups or shortcuts for the second. So only the direction of a difference can be compared.",
			"Both are simulations of 1,000 nodes. The thesis has Facebook's friendships and Skype's churn over 1,000 intervals. We have 50 topics with four subscribers each, and no churn.",
			"Our figures are means over the intervals of a recording, from metrics.csv. The diameter is a lower bound, from a sample of nodes.",
		},
		LeftOut: []string{"Table 4.3's path length, density and strong components; and Figures 5.2 to 5.6, which need the Facebook and Twitter traces."},
	}
	const size = "--net sim --scenario sparse --events 200 --variant "
	gossip, trees := Run{size + "vitis", true}, Run{size + "untracked-noshortcut --replicas 0", true}
	var ratios, figures []claim
	for _, row := range []struct {
		what, column       string
		polderCast, scribe float64
		// asRatio is false where ours may be zero.
		asRatio bool
	}{
		{"Degree", "degree_out_mean", 22.36, 1.06, true},
		{"Diameter", "eccentricity_max", 10, 22, true},
		{"Weakly connected components", "components", 63, 280, true},
		{"Clustering coefficient", "clustering_mean", 0.369, 0.003, false},
	} {
		of := func(r []Result) float64 {
			if mean, measured := r[0].Overlay[row.column]; measured {
				return mean
			}
			return math.NaN()
		}
		figure := func(what string, value float64, run Run) claim {
			return claim{group: "The overlays themselves", what: row.what + what, source: "Table 4.3", says: fmt.Sprint(value), value: value, runs: []Run{run}, of: of}
		}
		figures = append(figures, figure(", gossip", row.polderCast, gossip), figure(", trees", row.scribe, trees))
		if ratio := row.polderCast / row.scribe; row.asRatio {
			ratios = append(ratios, claim{
				group: "The gossip overlay over the trees", what: row.what, source: "Table 4.3", unit: "×", says: fmt.Sprintf("%.3g×", ratio), value: ratio,
				aim: sameSide, runs: []Run{gossip, trees}, of: func(r []Result) float64 { return of(r) / of(r[1:]) },
			})
		}
	}
	p.claims = append(ratios, figures...)
	return p
}
