package where

import (
	"bytes"
	"encoding/json"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub/internal/wheretest"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// A trial is random records and expressions, with SQLite's answers.
type trial struct {
	records     []string
	expressions []predicate.Where
	matches     [][]int // for each expression, the indexes of its records
}

func newTrial(t *testing.T, seed uint64, records, expressions int) trial {
	t.Helper()
	if os.Getenv("SMARTPUBSUB_SLOW") == "" || testing.Short() {
		t.Skip("it compiles SQLite; set SMARTPUBSUB_SLOW=1")
	}
	t.Logf("seed %d", seed)
	var (
		g          = wheretest.New(seed)
		tr         trial
		conditions []string
	)
	for range records {
		tr.records = append(tr.records, g.Record())
	}
	for range expressions {
		e := g.Expression()
		where, err := predicate.ParseWhere(e.Where)
		if err != nil {
			t.Fatal(err)
		}
		tr.expressions, conditions = append(tr.expressions, where), append(conditions, e.SQL)
	}
	question, err := json.Marshal(struct{ Records, Conditions []string }{tr.records, conditions})
	if err != nil {
		t.Fatal(err)
	}
	var problem strings.Builder
	engine := exec.CommandContext(t.Context(), "go", "run", ".")
	engine.Dir, engine.Stdin, engine.Stderr = "sqlite", bytes.NewReader(question), &problem
	answer, err := engine.Output()
	if err == nil {
		err = json.Unmarshal(answer, &tr.matches)
	}
	if err != nil {
		t.Fatalf("SQLite: %v\n%s", err, &problem)
	}
	if n, pairs := len(slices.Concat(tr.matches...)), records*expressions; n < pairs/10 || n > pairs*9/10 {
		t.Fatalf("%d of %d pairs match, which tests too little", n, pairs)
	}
	return tr
}

func TestExpressionsMatchWhatSQLiteFinds(t *testing.T) {
	tr := newTrial(t, 1, 200, 3000)
	for n, record := range tr.records {
		payload := predicate.NewPayload([]byte(record))
		for i, where := range tr.expressions {
			if _, want := slices.BinarySearch(tr.matches[i], n); where.Matches(payload) != want {
				t.Fatalf("%s\n%s\nSQLite says %v; the mismatch is: %v", where, record, want, where.Mismatch(payload))
			}
		}
	}
}
