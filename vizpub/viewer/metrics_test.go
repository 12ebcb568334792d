package viewer

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/smartpubsub/smartpubsub/vizpub"
)

// randomOverlay has triangles, one-way links, links to itself and to the
// absent, several components, and nodes that leave and come back.
func randomOverlay(t *testing.T, nodes int, seed uint64) string {
	random := rand.New(rand.NewPCG(seed, 0))
	topics := []string{"", "a", "b", "c"}
	return record(t, "", func(c *vizpub.Collector, collect func()) {
		for at := range 4 {
			for i := range nodes {
				s := vizpub.State{Topics: topics[1+random.IntN(3):]}
				for range random.IntN(5) {
					s.Neighbours = append(s.Neighbours, vizpub.Neighbour{ID: fmt.Sprint(i + random.IntN(7)), Kind: vizpub.LinkRing})
					if topic := topics[random.IntN(4)]; topic != "" {
						s.Neighbours[len(s.Neighbours)-1].Topic, s.Neighbours[len(s.Neighbours)-1].Kind = topic, vizpub.LinkMesh
					}
				}
				if luck := random.IntN(6); luck == 0 {
					c.Remove(fmt.Sprint(i))
				} else if luck < 3 || at == 0 {
					c.Add(new(vizpub.Tally).Reporter(fmt.Sprint(i), func() vizpub.State { return s }))
				}
			}
			collect()
		}
	})
}

func TestNetworkxAgreesWithTheMetrics(t *testing.T) {
	// Debian's packages are for this interpreter, whichever is first on the PATH.
	const python = "/usr/bin/python3"
	if err := exec.Command(python, "-c", "import networkx").Run(); err != nil {
		t.Skipf("%s can't import networkx (%v); install Debian's python3-networkx", python, err)
	}
	for name, test := range map[string]struct {
		recording string
		options   Options
	}{
		"small, seed 1":        {randomOverlay(t, 50, 1), Options{}},
		"large, exact, seed 2": {randomOverlay(t, 200, 2), Options{Exact: true}},
	} {
		dir, _ := export(t, test.options, test.recording)
		var out, problem bytes.Buffer
		measure := exec.Command(python, "testdata/measure.py", filepath.Join(dir, "overlay.gexf"))
		if measure.Stdout, measure.Stderr = &out, &problem; measure.Run() != nil {
			t.Fatalf("%s: %s", name, &problem)
		}
		var theirs []map[string]float64
		must(t, json.Unmarshal(out.Bytes(), &theirs))
		ours := readMetrics(t, dir)
		if len(theirs) != 4 || slices.Max(ours["sampled"]) != "" {
			t.Fatalf("%s: %d intervals, sampled %q", name, len(theirs), ours["sampled"])
		}
		for at, columns := range theirs {
			for key, want := range columns {
				if got, err := strconv.ParseFloat(ours[key][at], 64); err != nil || math.Abs(got-want) > 1e-9 {
					t.Errorf("%s: interval %d: %s is %s, and %v in networkx", name, at, key, ours[key][at], want)
				}
			}
		}
	}
}
