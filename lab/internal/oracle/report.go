package oracle

import (
	"fmt"
	"math"
	"path/filepath"
	"time"

	"github.com/smartpubsub/smartpubsub/lab/internal/resources"
)

// Report is the outcome of a run. A figure that the run could not measure is
// nil. docs/experiments.md defines each.
type Report struct {
	Variant   string  `json:"variant"`
	Net       string  `json:"net"`
	Scenario  string  `json:"scenario"` // or the workload file's name
	Nodes     int     `json:"nodes"`
	Seed      uint64  `json:"seed"`
	Rate      float64 `json:"rate"`
	Payload   int     `json:"payload"`
	Replicas  int     `json:"replicas"`
	Subs      int     `json:"subscriptions"`
	SubsEach  int     `json:"subs_per_node,omitempty"` // of a scenario
	Bucket    int     `json:"bucket"`
	Events    int     `json:"events"` // planned
	Published int     `json:"published"`
	Crashes   int     `json:"crashes"`
	Conditions
	// VariantAbout and ScenarioAbout say in a few words what those are.
	VariantAbout  string `json:"variant_about,omitempty"`
	ScenarioAbout string `json:"scenario_about,omitempty"`

	Expected        int `json:"expected"`
	Delivered       int `json:"delivered"`
	Missing         int `json:"missing"`
	Duplicates      int `json:"duplicates"`
	Unwanted        int `json:"unwanted"`
	OutOfOrder      int `json:"out_of_order"`
	Gaps            int `json:"gaps"`
	PublishFailed   int `json:"publish_failed"`
	SubscribeFailed int `json:"subscribe_failed"`

	LatencyP50    *float64 `json:"latency_p50_ms"`
	LatencyP99    *float64 `json:"latency_p99_ms"`
	LatencyMean   *float64 `json:"latency_mean_ms"`
	LatencyMax    *float64 `json:"latency_max_ms"`
	DirectLatency *float64 `json:"direct_latency_p50_ms"`
	SubscribeP50  *float64 `json:"subscribe_p50_ms"`

	HopsMean        *float64 `json:"hops_mean"`
	HopsMax         *int     `json:"hops_max"`
	FanoutMax       int      `json:"fanout_max"`
	RelayShare      *float64 `json:"relay_share"`
	CopiesReceived  int      `json:"copies_received"`
	PublisherCopies int      `json:"publisher_copies"`

	BytesSent           *int64   `json:"bytes_sent"`
	CPUSeconds          *float64 `json:"cpu_seconds"`
	WallSeconds         *float64 `json:"wall_seconds"`
	DeliveriesPerSecond *float64 `json:"deliveries_per_second"`
	PeakRSS             *int64   `json:"peak_rss_bytes"`

	// Broken lists the promises of its own that the variant broke.
	Broken []string `json:"broken_promises"`
	// Notes explain figures that look like broken promises and are not.
	Notes []string `json:"notes"`
	// LatencyQuantiles holds the latency at each of Quantiles.
	LatencyQuantiles map[string]float64 `json:"latency_quantiles_ms"`
	// Timeline is nil in the report of an earlier release.
	Timeline *Timeline `json:"timeline,omitempty"`
}

// Conditions are the links and the kind of crash that a run had.
type Conditions struct {
	Crash       string  `json:"crash,omitempty"`
	Regions     string  `json:"regions,omitempty"` // the file's name
	LinkLatency float64 `json:"link_latency_ms,omitempty"`
	LinkDelay   float64 `json:"link_delay_ms,omitempty"`
	LinkJitter  float64 `json:"link_jitter_ms,omitempty"`
}

// Quantiles are the points of Report.LatencyQuantiles, whose keys are these as
// fmt.Sprint writes them.
var Quantiles = []float64{0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999, 1}

// ratio is nil if there is nothing to divide by.
func ratio(a, b float64) *float64 {
	if b <= 0 {
		return nil
	}
	return new(math.Round(a/b*1e6) / 1e6)
}

// Report works out the figures, and which promises were broken.
func (o *Oracle) Report() *Report {
	x, f := o.x, o.find(o.newSteps())
	r := &Report{
		Variant: x.Variant, Net: x.Net, Scenario: x.Source(), Nodes: x.Nodes, Seed: x.Seed, Rate: x.Rate,
		Payload: x.Payload, Replicas: x.Replicas, Subs: len(x.Plan.Subs), SubsEach: x.Subs, Bucket: x.Bucket, Events: len(x.Plan.Events),
		Published: f.acked, Crashes: f.crashes,
		Conditions: Conditions{Crash: x.Crash, LinkLatency: milliseconds(x.Latency), LinkDelay: milliseconds(x.Delay), LinkJitter: milliseconds(x.Jitter)},

		Expected: f.expected, Delivered: f.delivered, Missing: f.expected - f.delivered,
		Duplicates: f.duplicates, Unwanted: f.unwanted, OutOfOrder: f.outOfOrder, Gaps: f.gaps,
		PublishFailed: f.publishFailed, SubscribeFailed: f.subsFailed,

		LatencyP50: f.latency.quantile(0.5), LatencyP99: f.latency.quantile(0.99), LatencyMax: f.latency.quantile(1),
		LatencyMean:   ratio(f.latency.sum, float64(f.delivered)),
		DirectLatency: f.directLatency.quantile(0.5), SubscribeP50: f.subscribing.quantile(0.5),

		FanoutMax: f.fanout, RelayShare: ratio(float64(f.relayed), float64(f.received)),
		CopiesReceived: f.received, PublisherCopies: f.publisherCopies,
		Broken: []string{}, Notes: []string{},
		VariantAbout: x.Adapter.About, ScenarioAbout: x.ScenarioAbout, Timeline: f.steps.timeline(x.Plan.Faults),
	}
	if x.Regions != "" {
		r.Regions = filepath.Base(x.Regions)
	}
	if f.delivered > 0 {
		r.LatencyQuantiles = map[string]float64{}
		for _, q := range Quantiles {
			r.LatencyQuantiles[fmt.Sprint(q)] = *f.latency.quantile(q)
		}
		if !x.Adapter.NoHops {
			r.HopsMean, r.HopsMax = ratio(float64(f.hops), float64(f.delivered)), &f.hopsMax
		}
		o.addUsage(r, f.last)
	}
	o.addVerdict(r, f)
	return r
}

// addUsage sums what all processes consumed up to the last delivery.
func (o *Oracle) addUsage(r *Report, end time.Duration) {
	var total resources.Sample
	var rss int64
	for _, log := range o.logs {
		if log.Usage != nil {
			s := log.Usage.Until(end)
			total.Bytes, total.CPU, rss = total.Bytes+s.Bytes, total.CPU+s.CPU, rss+log.Usage.PeakRSS
			r.BytesSent = &total.Bytes
		}
	}
	if total.CPU > 0 {
		r.CPUSeconds = new(total.CPU.Seconds())
	}
	if rss > 0 {
		r.PeakRSS = &rss
	}
	r.WallSeconds, r.DeliveriesPerSecond = new(end.Seconds()), ratio(float64(r.Delivered), end.Seconds())
}

func (o *Oracle) addVerdict(r *Report, f *findings) {
	promises := o.x.Promises
	judge := func(promised bool, count int, what string) {
		switch text := fmt.Sprintf("%d %s", count, what); {
		case count <= 0:
		case promised:
			r.Broken = append(r.Broken, text)
		default:
			r.Notes = append(r.Notes, "no promise covers "+text)
		}
	}
	judge(true, f.unwanted, "unwanted")
	judge(promises.Complete, r.Missing-f.unroutable, "missing, such as "+f.firstMiss)
	judge(false, f.unroutable, "missing because the event's first topic is not the subscription's")
	judge(promises.Complete, f.gaps, "reported gaps")
	judge(promises.Complete, f.publishFailed+f.subsFailed, "failed calls, such as "+f.firstError)
	judge(promises.Once, f.duplicates, "duplicates")
	judge(promises.Ordered, f.outOfOrder, "out of order")
	if promises.MaxHops > 0 && f.hopsMax > promises.MaxHops {
		judge(true, f.hopsMax, fmt.Sprintf("hops, where the most is %d", promises.MaxHops))
	}
}
