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
}

// shown says where else a metric appears.
type shown int

const (
	asRatio shown = 1 << iota
	asBars
	asSweep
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

var metrics = []metric{
	{"published", count(func(r *lab.Report) int { return r.Published }), 0},
	{"failed calls", count(func(r *lab.Report) int { return r.PublishFailed + r.SubscribeFailed }), 0},
	{"crashes", count(func(r *lab.Report) int { return r.Crashes }), 0},
	{"expected", count(func(r *lab.Report) int { return r.Expected }), 0},
	{"delivered", count(func(r *lab.Report) int { return r.Delivered }), 0},
	{"missing", count(func(r *lab.Report) int { return r.Missing }), 0},
	{"missing, %", func(r *lab.Report) *float64 { return scaled(&r.Missing, 100/float64(r.Expected)) }, asBars},
	{"duplicates", count(func(r *lab.Report) int { return r.Duplicates }), asBars},
	{"unwanted", count(func(r *lab.Report) int { return r.Unwanted }), 0},
	{"out of order", count(func(r *lab.Report) int { return r.OutOfOrder }), 0},
	{"gaps reported", count(func(r *lab.Report) int { return r.Gaps }), 0},
	{"latency p50, ms", func(r *lab.Report) *float64 { return r.LatencyP50 }, asRatio | asBars | asSweep},
	{"latency p99, ms", func(r *lab.Report) *float64 { return r.LatencyP99 }, asRatio | asBars},
	{"latency mean, ms", func(r *lab.Report) *float64 { return r.LatencyMean }, 0},
	{"latency max, ms", func(r *lab.Report) *float64 { return r.LatencyMax }, 0},
	{"direct link p50, ms", func(r *lab.Report) *float64 { return r.DirectLatency }, 0},
	{"subscribe p50, ms", func(r *lab.Report) *float64 { return r.SubscribeP50 }, asSweep},
	{"hops, mean", func(r *lab.Report) *float64 { return r.HopsMean }, 0},
	{"hops, max", func(r *lab.Report) *float64 { return scaled(r.HopsMax, 1) }, 0},
	{"fan-out, max", count(func(r *lab.Report) int { return r.FanoutMax }), 0},
	{"relay share, %", func(r *lab.Report) *float64 { return scaled(r.RelayShare, 100) }, asRatio},
	{"copies per delivery", func(r *lab.Report) *float64 { return scaled(&r.CopiesReceived, 1/float64(r.Delivered)) }, asBars},
	{"bytes per delivery", func(r *lab.Report) *float64 { return scaled(r.BytesSent, 1/float64(r.Delivered)) }, asRatio | asBars},
	{"seconds", func(r *lab.Report) *float64 { return r.WallSeconds }, 0},
	{"deliveries per second", func(r *lab.Report) *float64 { return r.DeliveriesPerSecond }, asRatio},
	{"CPU seconds", func(r *lab.Report) *float64 { return r.CPUSeconds }, asRatio | asBars | asSweep},
	{"deliveries per CPU second", perCPUSecond, asRatio | asBars},
	{"peak memory, MiB", func(r *lab.Report) *float64 { return scaled(r.PeakRSS, 1.0/(1<<20)) }, asRatio | asBars | asSweep},
}

// number writes three significant digits, or all of a whole part that has more.
func number(v float64) string {
	if v < 1000 {
		rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64) // just formatted
		return strconv.FormatFloat(rounded, 'f', -1, 64)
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
