package main

import (
	"go/types"
	"regexp"
	"strings"
)

// exportMark starts the flattened name of everything that another module can
// name. It is a capital letter, so that apidiff takes the name as exported.
const exportMark = "Ω"

// flatten merges the module's packages into one, in which each name carries the
// path of the package that it came from. It modifies the loaded types.
//
// Within one package, apidiff follows a released name through its alias, compares
// the fields and methods of the type that it finds, and requires every signature
// to use that same type. Types of other packages it compares by name alone. Once
// flattened, a move between packages is a rename, and gets the full comparison.
func (m *module) flatten() *types.Package {
	flat := types.NewPackage(m.path, "flat")
	for _, p := range m.internal() {
		m.merge(flat, p, false)
	}
	for _, p := range m.public {
		m.merge(flat, p, true)
	}
	// Apidiff ignores the arguments of another package's generic type, and would
	// accept iter.Seq[string] in place of iter.Seq[int].
	m.merge(flat, m.iter, true)
	return flat
}

func (m *module) merge(flat, p *types.Package, public bool) {
	prefix := strings.TrimPrefix(p.Path(), m.path+"/")
	if p.Path() == m.path {
		prefix = p.Name()
	}
	for _, name := range p.Scope().Names() {
		object := p.Scope().Lookup(name)
		flatName := prefix + "." + name
		if public && object.Exported() {
			flatName = exportMark + flatName
		}
		switch o := object.(type) {
		case *types.Const:
			object = types.NewConst(o.Pos(), flat, flatName, o.Type(), o.Val())
		case *types.Var:
			object = types.NewVar(o.Pos(), flat, flatName, o.Type())
		case *types.Func:
			object = types.NewFunc(o.Pos(), flat, flatName, o.Signature())
		case *types.TypeName:
			// Every use of the type points at this object, so it changes in place.
			*o = *types.NewTypeName(o.Pos(), flat, flatName, forwarded(o.Type()))
		}
		flat.Scope().Insert(object)
	}
}

// forwarded returns the generic type New for an alias of the form
// Old[K, V] = New[K, V] with the same constraints, and any other type as it is.
func forwarded(t types.Type) types.Type {
	alias, ok := t.(*types.Alias)
	if !ok || alias.TypeParams().Len() == 0 {
		return t
	}
	target, ok := types.Unalias(alias).(*types.Named)
	if !ok || target.TypeArgs().Len() != alias.TypeParams().Len() {
		return t
	}
	for i := range alias.TypeParams().Len() {
		parameter := alias.TypeParams().At(i)
		if target.TypeArgs().At(i) != parameter || !types.Identical(parameter.Constraint(), target.TypeParams().At(i).Constraint()) {
			return t
		}
	}
	return target.Origin()
}

// methodPackage matches the package that apidiff puts before a method's receiver,
// whose flattened name already has it.
var methodPackage = regexp.MustCompile(`^\./[^.]+\.`)

// readable removes the traces of flattening from one of apidiff's messages.
func (m *module) readable(message string) string {
	message = methodPackage.ReplaceAllString(message, "")
	return strings.NewReplacer(m.path+".", "", exportMark, "").Replace(message)
}
