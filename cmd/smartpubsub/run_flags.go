package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab"
	_ "github.com/smartpubsub/smartpubsub/lab/baseline" // adds gossipsub and floodsub
)

// experimentFlags are the flags that run and compare share.
type experimentFlags struct {
	settings  lab.Settings
	retention string
	json      bool
}

func addExperimentFlags(cmd *cobra.Command) *experimentFlags {
	f := &experimentFlags{settings: lab.Defaults()}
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
	flags.StringVar(&s.Regions, "regions", "", "simulator: a CSV `file` of round trips between regions")
	flags.DurationVar(&s.Delay, "delay", 0, "simulator: time added to every link, one way")
	flags.DurationVar(&s.Jitter, "jitter", 0, "simulator: how much that delay varies, either way")
	flags.BoolVar(&f.json, "json", false, "print JSON instead of a table")
	completeWith(cmd, "net", lab.TCP, lab.Sim)
	return f
}

// read finishes the settings. To the lab a zero means the default, which is not
// what someone who typed it means.
func (f *experimentFlags) read(cmd *cobra.Command) (lab.Settings, error) {
	s := f.settings
	for _, name := range []string{"nodes", "events", "subs"} {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "0" {
			return s, badInputf("--%s 0: the least is 1", name)
		}
	}
	s.Unpaced = s.Rate == 0 && cmd.Flag("rate").Changed
	for part := range strings.FieldsFuncSeq(f.retention, func(r rune) bool { return r == ',' }) {
		var (
			age  ageFlag
			size sizeFlag
		)
		if part = strings.TrimSpace(part); age.Set(part) == nil && s.RetentionAge == 0 {
			s.RetentionAge = time.Duration(age)
		} else if age == 0 && size.Set(part) == nil && size >= 2*smartpubsub.MaxPayload && s.RetentionBytes == 0 {
			s.RetentionBytes = int64(size)
		} else {
			return s, badInputf("--retention %q: give an age such as 10m, a size of 2MiB or more, or both as in 1h,64MiB", f.retention)
		}
	}
	return s, nil
}

func newExperiment(s lab.Settings) (*lab.Experiment, error) {
	x, err := lab.New(s)
	if err == nil {
		err = x.CheckRun()
	}
	return x, badInput(err)
}

// describeLab lists the variants and scenarios for the help, and has the shell
// offer them.
func describeLab(cmd *cobra.Command, variantFlag string) {
	var variants, scenarios []string
	cmd.Long += "\n\nVariants:"
	for _, v := range lab.Variants() {
		variants = append(variants, v.Name)
		cmd.Long += fmt.Sprintf("\n  %-22s%s", v.Name, v.About)
	}
	cmd.Long += "\n\nScenarios:"
	for _, s := range lab.Scenarios() {
		scenarios = append(scenarios, s.Name)
		cmd.Long += fmt.Sprintf("\n  %-22s%s", s.Name, s.About)
	}
	completeWith(cmd, variantFlag, variants...)
	completeWith(cmd, "scenario", scenarios...)
}

// resultFiles are the files that flags name for results. They are opened before
// the work, so that a bad path costs no run.
type resultFiles map[string]*os.File

// openResultFiles empties none of them unless all can be written, and none is
// an input or named twice.
func openResultFiles(cmd *cobra.Command, flags ...string) (resultFiles, error) {
	files, taken := resultFiles{}, []string{"workload", "regions"}
	for _, flag := range flags {
		path := cmd.Flag(flag).Value.String()
		if path == "" {
			continue
		}
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
		if err != nil {
			return nil, errors.Join(badInputf("--%s: %w", flag, err), files.close())
		}
		files[flag] = file
		for _, other := range taken {
			if isRegularFileAt(file, cmd.Flag(other).Value.String()) {
				return nil, errors.Join(badInputf("--%s and --%s name the same file, %s", flag, other, path), files.close())
			}
		}
		taken = append(taken, flag)
	}
	for _, file := range files {
		if isRegularFileAt(file, file.Name()) {
			if err := file.Truncate(0); err != nil {
				return nil, errors.Join(err, files.close())
			}
		}
	}
	return files, nil
}

func isRegularFileAt(file *os.File, path string) bool {
	a, errA := file.Stat()
	b, errB := os.Stat(path)
	return errA == nil && errB == nil && a.Mode().IsRegular() && os.SameFile(a, b)
}

func (files resultFiles) close() error {
	var err error
	for _, file := range files {
		err = errors.Join(err, file.Close())
	}
	return err
}
