package layout

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/topo"
)

// folderOf returns the top-level folder of one of the module's packages. The root
// package counts as a folder of its own.
func folderOf(pkg string) string {
	folder, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(pkg, module), "/"), "/")
	return cmp.Or(folder, ".")
}

// The compiler refuses a circle of packages, but not one of the folders that hold
// them. The imports of tests don't count.
func TestTopLevelFoldersImportEachOtherInOneDirection(t *testing.T) {
	ids, graph := map[string]int64{}, simple.NewDirectedGraph()
	node := func(pkg string) simple.Node {
		if _, known := ids[folderOf(pkg)]; !known {
			ids[folderOf(pkg)] = int64(len(ids))
		}
		return simple.Node(ids[folderOf(pkg)])
	}
	examples := map[[2]int64]string{} // an import for each edge
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		packages := strings.Fields(line)
		for _, imported := range packages[1:] {
			if within(imported, module) && folderOf(imported) != folderOf(packages[0]) {
				from, to := node(packages[0]), node(imported)
				graph.SetEdge(graph.NewEdge(from, to))
				examples[[2]int64{from.ID(), to.ID()}] = fmt.Sprintf("%s imports %s", packages[0], imported)
			}
		}
	}
	if len(examples) == 0 {
		t.Fatalf("no folder imports another; is the module still %s?", module)
	}
	for _, circle := range topo.TarjanSCC(graph) {
		imports := map[string]bool{}
		for _, from := range circle {
			for _, to := range circle {
				if example, ok := examples[[2]int64{from.ID(), to.ID()}]; ok {
					imports[example] = true
				}
			}
		}
		if len(circle) > 1 {
			t.Errorf("%d folders import each other in a circle:\n%s", len(circle), strings.Join(slices.Sorted(maps.Keys(imports)), "\n"))
		}
	}
}
