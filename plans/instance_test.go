package main

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/testground/sdk-go/network"
	"github.com/testground/sdk-go/ptypes"
	"github.com/testground/sdk-go/runtime"
	tgsync "github.com/testground/sdk-go/sync"

	"github.com/smartpubsub/smartpubsub/lab"
	"github.com/smartpubsub/smartpubsub/lab/outputs"
)

const testNodes = 4

// play runs all instances of a case in this process. It returns the directory of
// their outputs, and their errors by node.
func play(t *testing.T, s *service, testCase string, adjust func(node int, p *runtime.RunParams)) (string, []error) {
	dir, errs := t.TempDir(), make([]error, testNodes)
	var running sync.WaitGroup
	for node := range testNodes {
		p := runtime.RunParams{
			TestRun: "run", TestCase: testCase, TestInstanceCount: testNodes, TestDisableMetrics: true,
			TestOutputsPath:    filepath.Join(dir, string(rune('0'+node))),
			TestInstanceParams: map[string]string{"events": "60", "subs": "4"},
		}
		adjust(node, &p)
		if err := os.Mkdir(p.TestOutputsPath, 0o777); err != nil {
			t.Fatal(err)
		}
		running.Go(func() {
			env := runtime.NewRunEnv(p)
			env.D().SetFrequency(0) // The SDK samples the runtime into globals, so it races with itself here.
			errs[node] = errors.Join(runInstance(t.Context(), lab.Builtin().WithLossy(), env, s, node), env.Close())
		})
	}
	running.Wait()
	return dir, errs
}

func reportIn(t *testing.T, dir string) *lab.Report {
	t.Helper()
	reports, err := outputs.Find(dir)
	if err != nil {
		t.Fatal(err)
	}
	return reports[0]
}

func TestTrackingSurvivesCrashesAndTheSDKGetsTheFigures(t *testing.T) {
	t.Parallel()
	dir, errs := play(t, newService(), "fault", func(_ int, p *runtime.RunParams) { p.TestInstanceParams["record"] = "true" })
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	if r := reportIn(t, dir); r.Crashes != 2 || r.Expected == 0 || r.Delivered != r.Expected {
		t.Errorf("%d crashes, and %d of %d delivered", r.Crashes, r.Delivered, r.Expected)
	}
	if points, err := os.ReadFile(filepath.Join(dir, "0", "results.out")); !strings.Contains(string(points), `"latency_p50_ms"`) {
		t.Errorf("results.out holds %q (%v)", points, err)
	}
	if found, _ := filepath.Glob(filepath.Join(dir, "*", "node.vizpub")); len(found) != testNodes {
		t.Errorf("recordings: %v", found)
	}
}

func TestOneLostEventFailsTheRun(t *testing.T) {
	t.Parallel()
	dir, errs := play(t, newService(), "normal", func(_ int, p *runtime.RunParams) { p.TestInstanceParams["variant"] = "lossy" })
	if errs[leader] == nil || !strings.Contains(errs[leader].Error(), "broke a promise: 1 missing") {
		t.Errorf("the leader returned %v", errs[leader])
	}
	if r := reportIn(t, dir); r.Missing != 1 {
		t.Errorf("%d missing", r.Missing)
	}
}

func TestOneInstancesFailureEndsAll(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, value, want string }{
		{"flavour", "untracked", `unknown parameter "flavour"`},
		{"seed", "2", "has other parameters"},
		{"timeout", "1ns", "still shaping the network after 1ns"},
	} {
		_, errs := play(t, newService(), "normal", func(node int, p *runtime.RunParams) {
			if node == 2 {
				p.TestInstanceParams[c.name] = c.value
			}
		})
		for node, err := range errs {
			if err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("%s: node %d returned %v", c.name, node, err)
			}
		}
	}
}

func TestASidecarIsAskedForTheLatency(t *testing.T) {
	t.Parallel()
	host, err := os.Hostname()
	if err != nil {
		t.Fatal(err)
	}
	s, requests, asked := newService(), make(chan network.Config), make(chan time.Duration, testNodes)
	if _, err := s.Subscribe(t.Context(), tgsync.NewTopic("network:"+host, network.Config{}), requests); err != nil {
		t.Fatal(err)
	}
	go func() {
		for request := range requests {
			asked <- request.Default.Latency
			_, _ = s.SignalEntry(t.Context(), request.CallbackState) // it never fails
		}
	}()
	_, errs := play(t, s, "fast-delivery", func(_ int, p *runtime.RunParams) {
		p.TestSidecar, p.TestInstanceParams["latency"] = true, "40ms"
		p.TestSubnet = &ptypes.IPNet{IPNet: net.IPNet{IP: net.IPv4(127, 0, 0, 1), Mask: net.CIDRMask(32, 32)}}
	})
	if err := errors.Join(errs...); err != nil || len(asked) != testNodes || <-asked != 40*time.Millisecond {
		t.Errorf("the sidecar was not asked for 40ms by each node (%v)", err)
	}
}

func TestAPostMayBeLargerThanAMessage(t *testing.T) {
	const texts syncTopic[string] = "texts"
	tr, text := coordinator{newService(), 0, 1}, strings.Repeat("é<", 5*chunkSize)
	if got, err := texts.exchange(t.Context(), tr, text); err != nil || got[0] != text {
		t.Errorf("got %d bytes of %d (%v)", len(got[0]), len(text), err)
	}
}
