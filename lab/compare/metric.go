package compare

import (
	"fmt"
	"math"
	"strconv"

	"github.com/smartpubsub/smartpubsub/lab"
)

// metric is a row of the table.
type metric struct {
	name string
	of   func(*lab.Report) *float64
	show shown
	// better is unclear for a figure that only describes the run.
	better verdict
	// noun, if set, names the metric in a finding, and about explains its chart.
	noun, about string
}

func (m metric) direction() string {
	return map[verdict]string{lower: "lower is better", higher: "higher is better"}[m.better]
}

// shown says where else a metric appears.
type shown int

const (
	asRatio shown = 1 << iota
	asBars
	asSweep
	// ofProcess marks what the process consumed, which in the simulator is no protocol's.
	ofProcess
)

func count(of func(*lab.Report) int) func(*lab.Report) *float64 {
	return func(r *lab.Report) *float64 { return new(float64(of(r))) }
}

func scaled[T int | int64 | float64](v *T, by float64) *float64 {
	if v == nil || math.IsInf(by, 0) {
		return nil
	}
	return new(float64(*v) * by)
}

func perCPUSecond(r *lab.Report) *float64 {
	if r.CPUSeconds == nil {
		return nil
	}
	return scaled(&r.Delivered, 1 / *r.CPUSeconds)
}

var (
	publishedCount = metric{name: "published", of: count(func(r *lab.Report) int { return r.Published }), better: higher}
	failedCount    = metric{name: "failed calls", of: count(func(r *lab.Report) int { return r.PublishFailed + r.SubscribeFailed }), better: lower}
	crashCount     = metric{name: "crashes", of: count(func(r *lab.Report) int { return r.Crashes })}
	expectedCount  = metric{name: "expected", of: count(func(r *lab.Report) int { return r.Expected })}
	missingCount   = metric{name: "missing", of: count(func(r *lab.Report) int { return r.Missing }), better: lower}
	missingShare   = metric{
		name: "missing, %", of: func(r *lab.Report) *float64 { return scaled(&r.Missing, 100/float64(r.Expected)) },
		show: asBars, better: lower, about: "Deliveries that were owed and never made",
	}
)

var metrics = []metric{
	publishedCount,
	failedCount,
	crashCount,
	expectedCount,
	{name: "delivered", of: count(func(r *lab.Report) int { return r.Delivered })},
	missingCount,
	missingShare,
	{name: "duplicates", of: count(func(r *lab.Report) int { return r.Duplicates }), better: lower},
	{name: "unwanted", of: count(func(r *lab.Report) int { return r.Unwanted }), better: lower},
	{name: "out of order", of: count(func(r *lab.Report) int { return r.OutOfOrder }), better: lower},
	{name: "gaps reported", of: count(func(r *lab.Report) int { return r.Gaps })},
	{
		name: "latency p50, ms", of: func(r *lab.Report) *float64 { return r.LatencyP50 },
		show: asRatio | asBars | asSweep, better: lower, noun: "median latency", about: "Half the deliveries were quicker",
	},
	{
		name: "latency p99, ms", of: func(r *lab.Report) *float64 { return r.LatencyP99 },
		show: asRatio | asBars, better: lower, about: "One delivery in 100 was slower, and lost ones don't count",
	},
	{name: "latency mean, ms", of: func(r *lab.Report) *float64 { return r.LatencyMean }, better: lower},
	{name: "latency max, ms", of: func(r *lab.Report) *float64 { return r.LatencyMax }, better: lower},
	{name: "direct link p50, ms", of: func(r *lab.Report) *float64 { return r.DirectLatency }},
	{name: "subscribe p50, ms", of: func(r *lab.Report) *float64 { return r.SubscribeP50 }, show: asSweep, better: lower},
	{name: "hops, mean", of: func(r *lab.Report) *float64 { return r.HopsMean }, better: lower},
	{name: "hops, max", of: func(r *lab.Report) *float64 { return scaled(r.HopsMax, 1) }, better: lower},
	{name: "fan-out, max", of: count(func(r *lab.Report) int { return r.FanoutMax }), better: lower},
	{name: "relay share, %", of: func(r *lab.Report) *float64 { return scaled(r.RelayShare, 100) }, show: asRatio, better: lower},
	{
		name: "copies per delivery", of: func(r *lab.Report) *float64 { return scaled(&r.CopiesReceived, 1/float64(r.Delivered)) },
		show: asBars, better: lower, about: "Times that events crossed a link",
	},
	{
		name: "bytes per delivery", of: func(r *lab.Report) *float64 { return scaled(r.BytesSent, 1/float64(r.Delivered)) },
		show: asRatio | asBars, better: lower, noun: "bytes per delivery", about: "All that the nodes sent",
	},
	{name: "seconds", of: func(r *lab.Report) *float64 { return r.WallSeconds }},
	{name: "deliveries per second", of: func(r *lab.Report) *float64 { return r.DeliveriesPerSecond }, show: asRatio, better: higher},
	{name: "CPU seconds", of: func(r *lab.Report) *float64 { return r.CPUSeconds }, show: asRatio | asSweep | ofProcess, better: lower},
	{
		name: "deliveries per CPU second", of: perCPUSecond,
		show: asRatio | asBars | ofProcess, better: higher, noun: "deliveries per CPU second", about: "Over all nodes",
	},
	{
		name: "peak memory, MiB", of: func(r *lab.Report) *float64 { return scaled(r.PeakRSS, 1.0/(1<<20)) },
		show: asRatio | asBars | asSweep | ofProcess, better: lower, about: "Of all nodes together",
	},
}

// number writes three significant digits, or all of a whole part that has more.
func number(v float64) string { return rounded(v, 3) }

func rounded(v float64, significant int) string {
	if v < math.Pow10(significant) {
		short, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', significant, 64), 64) // just formatted
		return strconv.FormatFloat(short, 'f', -1, 64)
	}
	digits := strconv.FormatFloat(v, 'f', 0, 64)
	for at := len(digits) - 3; at > 0; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

const unknown = "-"

func (s spread) String() string {
	switch {
	case !s.known:
		return unknown
	case number(s.least) == number(s.most):
		return number(s.median)
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.median), number(s.least), number(s.most))
}
