package experiment

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/cmd/smartpubsub/internal/cli"
	"github.com/smartpubsub/smartpubsub/lab"
)

// experimentFlags are the flags that run and compare share.
type experimentFlags struct {
	catalog   lab.Catalog
	settings  lab.Settings
	retention string
	json      bool
}

// addExperimentFlags gives cmd the flags. One that is added here must also be passed
// on by runArguments, for compare to use it.
func addExperimentFlags(cmd *cobra.Command, catalog lab.Catalog) *experimentFlags {
	f := &experimentFlags{catalog: catalog, settings: lab.Defaults()}
	s, flags := &f.settings, cmd.Flags()
	flags.StringVar(&s.Workload, "workload", "", "replay this `file` of JSON Lines")
	flags.StringVar(&s.Net, "net", s.Net, "tcp, for real hosts on loopback, or sim")
	flags.IntVar(&s.Nodes, "nodes", 0, "number of nodes (default: the scenario's)")
	flags.IntVar(&s.Events, "events", 0, "publish the first `N` events (default: all)")
	flags.Float64Var(&s.Rate, "rate", 0, "events a second over all publishers; 0 is as fast as they are accepted (default: the scenario's, or 200)")
	flags.IntVar(&s.Payload, "payload", s.Payload, "`bytes` in each event, at least 4")
	flags.IntVar(&s.Bucket, "bucket", s.Bucket, "Kademlia's bucket size")
	flags.IntVar(&s.Capacity, "capacity", s.Capacity, "how many others a fastdelivery subscriber offers to serve")
	flags.Uint64Var(&s.Seed, "seed", s.Seed, "decides the nodes' IDs, the scenario and all of a simulated run")
	flags.StringVar(&f.retention, "retention", "", "what each node keeps: an age, a size or both, as in 1h,64MiB (default 24h,256MiB)")
	flags.DurationVar(&s.Latency, "latency", 0, "time of every link, one way (default: about 20ms; none on tcp without --delay or --jitter)")
	flags.StringVar(&s.Regions, "regions", "", "a CSV `file` of round trips between regions, in place of --latency")
	flags.DurationVar(&s.Delay, "delay", 0, "time added to that of every link, one way")
	flags.DurationVar(&s.Jitter, "jitter", 0, "how much that delay varies, either way")
	flags.StringVar(&s.Crash, "crash", "", "how a peer dies: reset or silent (default: reset on tcp, silent in the simulator)")
	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	cli.CompleteWith(cmd, "net", lab.TCP, lab.Sim)
	cli.CompleteWith(cmd, "crash", lab.Reset, lab.Silent)
	return f
}

// read finishes the settings. It refuses an explicit zero, which the lab would take
// for the default.
func (f *experimentFlags) read(cmd *cobra.Command) (lab.Settings, error) {
	s := f.settings
	for _, name := range []string{"nodes", "events", "subs"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "0" {
			return s, cli.BadInputf("--%s 0: the least is 1", name)
		}
	}
	s.Unpaced = s.Rate == 0 && cmd.Flag("rate").Changed
	for part := range strings.FieldsFuncSeq(f.retention, func(r rune) bool { return r == ',' }) {
		var (
			age  cli.Age
			size cli.Size
		)
		if part = strings.TrimSpace(part); age.Set(part) == nil && s.RetentionAge == 0 {
			s.RetentionAge = time.Duration(age)
		} else if age == 0 && size.Set(part) == nil && size >= 2*smartpubsub.MaxPayload && s.RetentionBytes == 0 {
			s.RetentionBytes = int64(size)
		} else {
			return s, cli.BadInputf("--retention %q: give an age such as 10m, a size of 2MiB or more, or both as in 1h,64MiB", f.retention)
		}
	}
	return s, nil
}

func (f *experimentFlags) newExperiment(s lab.Settings) (*lab.Experiment, error) {
	x, err := f.catalog.New(s)
	if err == nil {
		err = x.CheckRun()
	}
	return x, cli.BadInput(err)
}

// describeCatalog lists the variants and scenarios for the help, and has the shell
// offer them.
func (f *experimentFlags) describeCatalog(cmd *cobra.Command, variantFlag string) {
	var variants, scenarios []string
	cmd.Long += "\n\nVariants:"
	for _, v := range f.catalog.Variants() {
		variants = append(variants, v.Name)
		cmd.Long += fmt.Sprintf("\n  %-22s%s", v.Name, v.About)
	}
	cmd.Long += "\n\nScenarios:"
	for _, s := range f.catalog.Scenarios() {
		scenarios = append(scenarios, s.Name)
		cmd.Long += fmt.Sprintf("\n  %-22s%s", s.Name, s.About)
	}
	cli.CompleteWith(cmd, variantFlag, variants...)
	cli.CompleteWith(cmd, "scenario", scenarios...)
}
