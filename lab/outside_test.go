package lab

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/predicate"
)

func TestAVariantInAnotherModuleIsComparedAndItsLossShows(t *testing.T) {
	if os.Getenv("SMARTPUBSUB_SLOW") != "1" || testing.Short() {
		t.Skip("builds a program; set SMARTPUBSUB_SLOW=1")
	}
	t.Parallel()
	const module = "github.com/smartpubsub/smartpubsub"
	if lines := bytes.Count(must(os.ReadFile("testdata/direct/direct.go")), []byte("\n")); lines >= 100 {
		t.Errorf("the variant has %d lines", lines)
	}
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/direct")); err != nil {
		t.Fatal(err)
	}
	run := func(program string, args ...string) []byte {
		t.Helper()
		var problems bytes.Buffer
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Stderr = dir, &problems
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s %v: %v\n%s", program, args, err, &problems)
		}
		return out
	}
	// With our requirements, the module builds from the cache and needs no network.
	for _, name := range []string{"go.mod", "go.sum"} {
		if err := os.WriteFile(filepath.Join(dir, name), must(os.ReadFile("../"+name)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	run("go", "mod", "edit", "-module=example.com/direct", "-require="+module+"@v0.0.0", "-replace="+module+"="+must(filepath.Abs("..")))
	run("go", "build", "-o", "direct", ".")
	out := run(filepath.Join(dir, "direct"), strings.Fields("compare --scenario ticker --nodes 4 --events 20 --variants tracked,direct,leaky --json --html page.html")...)

	var reports []Report
	if err := json.Unmarshal(out, &reports); err != nil || len(reports) != 3 {
		t.Fatalf("%v: %s", err, out)
	}
	for i, missing := range []int{0, 0, 2} {
		if r := reports[i]; r.Expected != 20+19+18 || r.Missing != missing || r.CopiesReceived == 0 {
			t.Errorf("%s: %d of %d missing, and %d copies", r.Variant, r.Missing, r.Expected, r.CopiesReceived)
		}
	}
	for _, want := range []string{"leaky lost 2 of 57 deliveries", "the publisher sends to everyone", "one feed of prices"} {
		if !bytes.Contains(must(os.ReadFile(filepath.Join(dir, "page.html"))), []byte(want)) {
			t.Errorf("the page doesn't say %q", want)
		}
	}
}

// twice is a network of one node that delivers everything twice.
type twice struct{ deliver func([]byte) }

func (c *twice) Subscribe(_ context.Context, _ predicate.Predicate, deliver func([]byte)) error {
	c.deliver = deliver
	return nil
}

func (c *twice) Publish(_ context.Context, _ predicate.Predicate, payload []byte) error {
	c.deliver(payload)
	c.deliver(payload)
	clear(payload)
	return nil
}

func (*twice) Close() error { return nil }

var surf = predicate.MustParse("surf")

func withScenario(write func(*Draft)) (Catalog, Settings) {
	s := Defaults()
	s.Scenario = "mine"
	return Builtin().WithScenario(Scenario{Name: "mine", Nodes: 1, Events: 1, Rate: 10, Write: func(d *Draft) {
		d.Subscribe(0, surf, 0)
		d.Publish(0, surf)
		write(d)
	}}), s
}

func TestAnOutsideVariantIsHeldToItsPromises(t *testing.T) {
	t.Parallel()
	c, s := withScenario(func(*Draft) {})
	s.Variant = "twice"
	c = c.WithVariant(Variant{Name: "twice", Promises: Promises{Once: true}, Start: func(context.Context, Site) (Client, error) { return &twice{}, nil }})
	if r := must(must(c.New(s)).Run(t.Context(), Options{})); r.Delivered != 1 || strings.Join(r.Broken, "") != "1 duplicates" {
		t.Errorf("delivered %d, broke %q", r.Delivered, r.Broken)
	}
}

func TestAnOutsideScenariosMistakesAreNamed(t *testing.T) {
	for want, write := range map[string]func(*Draft){
		"event 2: there is no node 1": func(d *Draft) { d.Publish(1, surf) },
		"its predicate is empty":      func(d *Draft) { d.Subscribe(0, predicate.Predicate{}, 0) },
		"before the first event":      func(d *Draft) { d.Crash(-time.Second, 0) },
		`Closest(" ")`:                func(d *Draft) { d.Crash(1, d.Closest(" ")[0]) },
		"must end after it begins":    func(d *Draft) { d.Partition(2*time.Second, time.Second, 0) },
		"before the next begins":      func(d *Draft) { d.Partition(1, 3, 0); d.Partition(2, 4, 0) },
	} {
		c, s := withScenario(write)
		if _, err := c.New(s); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	c, s := withScenario(nil)
	if _, err := c.WithScenario(Scenario{Name: "mine"}).New(s); err == nil || !strings.Contains(err.Error(), "needs a Write function") {
		t.Errorf("got %v", err)
	}
	if _, err := c.WithVariant(Variant{Name: s.Variant}).New(s); err == nil || !strings.Contains(err.Error(), "no Start function") {
		t.Errorf("got %v", err)
	}
}

func TestAnOutsideScenarioFindsARendezvousInAnyLetterCase(t *testing.T) {
	c, s := withScenario(func(d *Draft) {
		if lower, upper := d.Closest("surf"), d.Closest("Surf"); !slices.Equal(lower, upper) {
			t.Errorf("got %v and %v", lower, upper)
		}
	})
	s.Nodes = 12
	must(c.New(s))
}
