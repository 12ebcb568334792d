package main

import (
	"errors"
	"maps"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
)

// sources maps a package's folder to its declarations.
type sources map[string]string

// with returns a copy in which one package has from replaced by to.
func (s sources) with(folder, from, to string) sources {
	if !strings.Contains(s[folder], from) {
		panic(folder + " has no " + from)
	}
	changed := maps.Clone(s)
	changed[folder] = strings.Replace(s[folder], from, to, 1)
	return changed
}

var released = sources{
	"cast": `import ("iter"; "m/internal/wire")
		type Event struct { Payload []byte; Size int }
		func (*Event) Verify() error { return nil }
		func (Event) Header() wire.Header { return wire.Header{} }
		type Handler interface { Handle(*Event) }
		type Set[K comparable] struct{}
		func (Set[K]) Has(K) bool { return false }
		type Kind int
		const Sealed Kind = 1
		func All() iter.Seq[*Event] { return nil }`,
	"node": `import "m/cast"
		type Node struct { Seen cast.Set[string] }
		func (*Node) Handle(*cast.Event) {}
		func Next() *cast.Event { return nil }`,
	"internal/wire": `type Header struct { Version int }
		func Unused() {}`,
}

// moved is released with its types in a new package, most under new names.
var moved = sources{
	"cast/event": `import "m/internal/frame"
		type Signed struct { Payload []byte; Size int }
		func (*Signed) Verify() error { return nil }
		func (Signed) Header() frame.Head { return frame.Head{} }
		type Handler interface { Handle(*Signed) }
		type Keys[K comparable] struct{}
		func (Keys[K]) Has(K) bool { return false }
		type Kind int
		const Sealed Kind = 1
		type Twin Signed`,
	"cast": `import ("iter"; "m/cast/event")
		type Event = event.Signed
		type Handler = event.Handler
		type Set[K comparable] = event.Keys[K]
		type Kind = event.Kind
		const Sealed = event.Sealed
		func All() iter.Seq[*event.Signed] { return nil }`,
	"node": `import "m/cast/event"
		type Node struct { Seen event.Keys[string] }
		func (*Node) Handle(*event.Signed) {}
		func Next() *event.Signed { return nil }`,
	"internal/frame": `type Head struct { Version int }`,
}

func TestCompatibleChangesPass(t *testing.T) {
	for name, today := range map[string]sources{
		"nothing changes":               released,
		"an internal function goes":     released.with("internal/wire", "func Unused() {}", ""),
		"types move and leave aliases":  moved,
		"a moved type gains a field":    moved.with("cast/event", "Size int", "Size int; Time int64"),
		"a function becomes a variable": moved.with("node", "func Next()", "var Next = func()"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var report strings.Builder
			if err := compare(&report, write(t, released), write(t, today)); err != nil {
				t.Errorf("%v\n%s", err, &report)
			}
		})
	}
}

func TestBreakingChangesAreNamed(t *testing.T) {
	withoutNode := maps.Clone(released)
	delete(withoutNode, "node")
	for name, c := range map[string]struct {
		today sources
		want  string
	}{
		"a package goes":                      {withoutNode, "node.Next: removed"},
		"a move leaves no alias":              {moved.with("cast", "type Event = event.Signed", ""), "cast.Event: removed"},
		"a move leaves a distinct type":       {moved.with("cast", "Event = event", "Event event"), "node.Next: changed"},
		"the alias names another type":        {moved.with("cast", "= event.Signed", "= event.Twin"), "node.Next: changed"},
		"a signature names a lookalike":       {moved.with("node", "Next() *event.Signed", "Next() *event.Twin"), "node.Next: changed"},
		"a moved type loses a method":         {moved.with("cast/event", "Verify", "verify"), "(*cast.Event).Verify: removed"},
		"a moved type's method changes":       {moved.with("cast/event", "Verify()", "Verify(bool)"), "(*cast.Event).Verify: changed"},
		"a moved type loses a field":          {moved.with("cast/event", "Size int", "size int"), "cast.Event.Size: removed"},
		"a moved type's field changes":        {moved.with("cast/event", "Size int", "Size uint"), "cast.Event.Size: changed"},
		"a moved interface gains a method":    {moved.with("cast/event", "Handle(*Signed)", "Handle(*Signed); Close()"), "Handler.Close: added"},
		"a moved constant changes":            {moved.with("cast/event", "Kind = 1", "Kind = 2"), "cast.Sealed: value changed"},
		"a moved generic type loses a method": {moved.with("cast/event", "Has", "has"), "Has: removed"},
		"a generic alias accepts fewer types": {moved.with("cast", "Set[K comparable]", "Set[K ~string]"), "cast.Set: changed"},
		"a type argument changes":             {moved.with("node", "Keys[string]", "Keys[int]"), "node.Node.Seen: changed"},
		"an iterator yields another type":     {moved.with("cast", "Seq[*event.Signed]", "Seq[event.Signed]"), "cast.All: changed"},
		"an exposed internal type changes":    {moved.with("internal/frame", "Version", "Edition"), "internal/wire.Header.Version: removed"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var report strings.Builder
			err := compare(&report, write(t, released), write(t, c.today))
			if !errors.Is(err, errIncompatible) || !strings.Contains(report.String(), c.want) {
				t.Errorf("want %q, got error %v and\n%s", c.want, err, &report)
			}
		})
	}
}

func TestCodeThatDoesNotCompileIsAnError(t *testing.T) {
	err := compare(t.Output(), write(t, released), write(t, moved.with("node", "*event.Signed", "*event.Missing")))
	if err == nil || !strings.Contains(err.Error(), "Missing") {
		t.Errorf("want the compiler's error, got %v", err)
	}
}

// write makes a module named m of the sources, and returns its directory.
func write(t *testing.T, s sources) string {
	dir := t.TempDir()
	files := map[string]string{"go.mod": "module m\ngo 1.26\n"}
	for folder, declarations := range s {
		files[folder+"/source.go"] = "package " + path.Base(folder) + "\n" + declarations
	}
	for name, text := range files {
		file := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(file), 0o755), os.WriteFile(file, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}
