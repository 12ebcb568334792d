package papers

import (
	"fmt"
	"math"
	"strconv"
)

// Outcome is a paper with our figure beside each of its own.
type Outcome struct {
	Paper
	Figures []Figure `json:"figures"`
	// Broken lists the promises that our runs broke.
	Broken []string `json:"broken_promises"`
}

// Figure is one of a paper's figures, and ours.
type Figure struct {
	Group string `json:"group"`
	What  string `json:"what"`
	// Source is the paper's table, figure or section.
	Source     string  `json:"source"`
	Unit       string  `json:"unit"`
	PaperSays  string  `json:"paper_says"`
	PaperValue float64 `json:"paper_value"`
	// Ours is nil if it was not measured.
	Ours     *float64 `json:"ours"`
	Verdict  Verdict  `json:"verdict"`
	Commands []string `json:"commands"`
}

// Verdict says how our figure stands against the paper's.
type Verdict string

const (
	matches     Verdict = "as good or better"
	agrees      Verdict = "same direction"
	unlike      Verdict = "better, but set-ups differ"
	fallsShort  Verdict = "falls short"
	background  Verdict = "for context"
	notMeasured Verdict = "not measured"
)

// Judge sets the results beside the paper. A run that is absent leaves its figures unmeasured.
func (p Paper) Judge(results map[Run]Result) Outcome {
	o := Outcome{Paper: p, Broken: []string{}}
	for _, c := range p.claims {
		o.Figures = append(o.Figures, c.judge(results))
	}
	for _, run := range p.Runs() {
		if result, ran := results[run]; ran {
			for _, broken := range result.Broken {
				o.Broken = append(o.Broken, fmt.Sprintf("The run %s broke a promise: %s", run.Flags, broken))
			}
		}
	}
	return o
}

func (c claim) judge(results map[Run]Result) Figure {
	f := Figure{Group: c.group, What: c.what, Source: c.source, Unit: c.unit, PaperSays: c.says, PaperValue: c.value, Verdict: notMeasured}
	var own []Result
	for _, run := range c.runs {
		f.Commands = append(f.Commands, "smartpubsub run "+run.Flags)
		if result, ran := results[run]; ran {
			own = append(own, result)
		}
	}
	if len(own) < len(c.runs) {
		return f
	}
	ours := c.of(own)
	switch {
	case math.IsNaN(ours) || math.IsInf(ours, 0):
		return f
	case c.aim == forContext:
		f.Verdict = background
	case c.aim == atLeast && ours < c.value, c.aim == atMost && ours > c.value, c.aim == sameSide && (ours-1)*(c.value-1) <= 0:
		f.Verdict = fallsShort
	case c.aim == sameSide:
		f.Verdict = agrees
	case c.loose:
		f.Verdict = unlike
	default:
		f.Verdict = matches
	}
	f.Ours = &ours
	return f
}

// OursText writes three significant digits, and never rounds a loss up to 100%.
func (f Figure) OursText() string {
	if f.Ours == nil {
		return "-"
	}
	v := *f.Ours
	if f.Unit == "%" && v > 99 && v < 100 {
		return strconv.FormatFloat(math.Floor(v*100)/100, 'f', -1, 64) + f.Unit
	}
	if v < 1000 {
		v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64) // just formatted
		return strconv.FormatFloat(v, 'f', -1, 64) + f.Unit
	}
	return strconv.FormatFloat(v, 'f', 0, 64) + f.Unit
}

// Shortfalls returns the figures in which we fall short.
func (o Outcome) Shortfalls() []Figure {
	var short []Figure
	for _, f := range o.Figures {
		if f.Verdict == fallsShort {
			short = append(short, f)
		}
	}
	return short
}

// summary counts the verdicts of some papers in a sentence.
func summary(outcomes ...Outcome) string {
	counts := map[Verdict]int{}
	for _, o := range outcomes {
		for _, f := range o.Figures {
			counts[f.Verdict]++
		}
	}
	fair := counts[matches] + counts[agrees] + counts[fallsShort]
	text := fmt.Sprintf("We match %d of %d figures, and fall short in %d.", fair-counts[fallsShort], fair, counts[fallsShort])
	if counts[unlike] > 0 {
		text += fmt.Sprintf(" In %d more we are ahead, on set-ups too different to say much.", counts[unlike])
	}
	if counts[notMeasured] > 0 {
		text += fmt.Sprintf(" Not measured: %d.", counts[notMeasured])
	}
	return text
}
