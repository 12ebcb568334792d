package gateway

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/smartpubsubtest"
)

func TestTheDescriptionHasExactlyTheRoutesAndTheirParameters(t *testing.T) {
	t.Parallel()
	type parameter struct {
		Name, In string
		Ref      string `json:"$ref"`
	}
	var document struct {
		Paths map[string]map[string]struct {
			Parameters []parameter
			Security   *[]struct{}
		}
		Components struct{ Parameters map[string]parameter }
	}
	noError(t, json.NewDecoder(serve(t).do(http.StatusOK, "GET /v1/openapi.json", "")).Decode(&document))
	described := 0
	for _, operations := range document.Paths {
		described += len(operations)
	}
	if described != len(routes) {
		t.Errorf("it describes %d routes of %d", described, len(routes))
	}
	for _, r := range routes {
		operation, found := document.Paths[r.path][strings.ToLower(r.method)]
		var names []string
		for _, p := range operation.Parameters {
			if p.Ref != "" {
				p = document.Components.Parameters[path.Base(p.Ref)]
			}
			if p.In == "query" {
				names = append(names, p.Name)
			}
		}
		if public := operation.Security != nil && len(*operation.Security) == 0; !found || public != r.public || !slices.Equal(names, r.parameters) {
			t.Errorf("%s %s takes %v, and is described as %+v", r.method, r.path, r.parameters, operation)
		}
	}
}

func TestTheDescriptionPassesAValidatorAndSoDoTheAnswers(t *testing.T) {
	if os.Getenv("SMARTPUBSUB_SLOW") == "" || testing.Short() {
		t.Skip("it compiles the validator; set SMARTPUBSUB_SLOW=1")
	}
	t.Parallel()
	s := serveNode(t, smartpubsubtest.Network(t, 1, smartpubsub.WithValidator(func(e *smartpubsub.Event) error {
		if string(e.Payload) == "bad" {
			return errors.New("it is bad")
		}
		return nil
	}))[0], WithToken(token), WithMaxFilters(8))
	type recorded struct {
		Method, Path string
		Status       int
		Header       http.Header
		Body         []byte
	}
	var all []recorded
	record := func(status int, line, body string, headers ...string) {
		r := s.do(status, line, body, headers...)
		answer, err := io.ReadAll(r)
		noError(t, err)
		all = append(all, recorded{r.Request.Method, r.Request.URL.Path, status, r.Header, answer})
	}
	record(200, "GET /", "")
	record(200, "GET /v1/openapi.json", "")
	record(200, "POST /v1/events?attributes=a", "\xff", withToken)
	record(200, "POST /v1/events", `{"attributes":"a"}`, withToken, asLines)
	record(207, "POST /v1/events", `{"attributes":"a"}`+"\n"+`{"attributes":"a","payload":"bad"}`, withToken, asLines)
	record(200, "GET /v1/events?filter=a&until=now&after="+lostCursor(t), "", withToken)
	record(200, "GET /v1/events?filter=a&last=1&until=now", "", withToken, asEvents)
	record(200, "POST /v1/match?filter=a|b&attributes=a", "", withToken)
	record(400, "POST /v1/events", `{"attributes":"/"}`, withToken, asLines)
	record(429, "GET /v1/events?filter=a"+strings.Repeat("&filter=a", 8), "", withToken)
	for _, line := range []string{"GET /v1/events", "POST /v1/events", "POST /v1/match"} {
		record(400, line+"?x", "", withToken)
		record(401, line, "")
		record(403, line, "", "Origin: null")
	}
	for _, line := range []string{"POST /v1/events?attributes=a", "POST /v1/match"} {
		record(413, line, strings.Repeat("x", smartpubsub.MaxPayload+1), withToken)
		record(415, line, "x", withToken, "Content-Encoding: br")
	}
	noError(t, s.node.Close())
	record(503, "POST /v1/events?attributes=a", "", withToken)
	record(503, "GET /v1/events?filter=a", "", withToken)

	validator := exec.CommandContext(t.Context(), "go", "run", ".", "../../gateway/openapi.json")
	validator.Dir, validator.Stdin = "../test/openapi", bytes.NewReader(jsonLine(all))
	if out, err := validator.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}
