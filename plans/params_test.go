package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheManifestAgreesWithThePlan(t *testing.T) {
	manifest, err := os.ReadFile("../manifest.toml")
	if err != nil {
		t.Fatal(err)
	}
	name, param := regexp.MustCompile(`name = "(.*)"`), regexp.MustCompile(`(?m)^(\w+) = .*default = "?([^",]*)`)
	listed := strings.Split(string(manifest), "[[testcases]]")[1:]
	if len(listed) != len(cases) {
		t.Errorf("the manifest has %d cases, and the plan %d", len(listed), len(cases))
	}
	for _, text := range listed {
		testCase, defaults := name.FindStringSubmatch(text)[1], map[string]string{}
		for _, match := range param.FindAllStringSubmatch(text, -1) {
			defaults[match[1]] = match[2]
		}
		p, err := parseParams(testCase, 60, defaults)
		if err != nil {
			t.Fatal(err)
		}
		if names(defaults) != names(p.setters()) {
			t.Errorf("%s lists %s", testCase, names(defaults))
		}
		if bare, _ := parseParams(testCase, 60, nil); bare.Settings != p.Settings {
			t.Errorf("%s: the manifest's defaults are %+v, and the lab's %+v", testCase, p.Settings, bare.Settings)
		}
		if _, err := catalog().New(p.Settings); err != nil {
			t.Errorf("%s: %v", testCase, err)
		}
	}
}

func TestBadParametersAreRefusedByName(t *testing.T) {
	for name, value := range map[string]string{"f": "two", "events": "0", "rate": "1,5", "seed": "-1", "latency": "-1s", "record": "maybe", "nodes": "5"} {
		if _, err := parseParams("normal", 4, map[string]string{name: value}); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s = %s: %v", name, value, err)
		}
	}
}

func TestRateZeroIsUnpacedAndNoRateIsTheScenarios(t *testing.T) {
	for rate, want := range map[string]bool{"0": true, "": false, "10": false} {
		if p, err := parseParams("normal", 4, map[string]string{"rate": rate}); err != nil || p.Unpaced != want {
			t.Errorf("rate %q gave %+v (%v)", rate, p, err)
		}
	}
}

func TestWithNoSidecarTheHostDelaysItsOwnLinks(t *testing.T) {
	p, err := parseParams("normal", 4, map[string]string{"latency": "25ms", "jitter": "5ms"})
	if err != nil {
		t.Fatal(err)
	}
	if s := p.settings(false); s.Latency+s.Delay != p.latency || s.Delay < s.Jitter || s.Jitter != p.jitter {
		t.Errorf("with no sidecar: %+v", s)
	}
	if s := p.settings(true); s.Latency+s.Delay+s.Jitter != 0 {
		t.Errorf("a sidecar's delay would be added to that of %+v", s)
	}
}
