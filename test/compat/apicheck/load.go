package main

import (
	"fmt"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/packages"
)

// A module is one version of the code under comparison.
type module struct {
	path string
	// public holds the packages that another module can import.
	public []*types.Package
	// iter is the standard library's package, as this version's types refer to it.
	iter *types.Package
}

func load(dir string) (*module, error) {
	listed, err := loadPackages(dir, packages.NeedName|packages.NeedFiles|packages.NeedModule, "./...")
	if err != nil {
		return nil, err
	}
	m := new(module)
	var paths []string
	for _, p := range listed {
		if p.Name != "main" && len(p.GoFiles) > 0 && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal") {
			m.path = p.Module.Path
			paths = append(paths, p.PkgPath)
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s has no public package", dir)
	}
	typed, err := loadPackages(dir, packages.NeedName|packages.NeedTypes, append(paths, "iter")...)
	if err != nil {
		return nil, err
	}
	for _, p := range typed {
		if p.PkgPath == "iter" {
			m.iter = p.Types
		} else {
			m.public = append(m.public, p.Types)
		}
	}
	return m, nil
}

func loadPackages(dir string, mode packages.LoadMode, patterns ...string) ([]*packages.Package, error) {
	loaded, err := packages.Load(&packages.Config{Dir: dir, Mode: mode}, patterns...)
	if err != nil {
		return nil, fmt.Errorf("loading %s: %w", dir, err)
	}
	for p := range packages.Postorder(loaded) {
		if len(p.Errors) > 0 {
			return nil, fmt.Errorf("loading %s: %w", dir, p.Errors[0])
		}
	}
	return loaded, nil
}

// internal returns the module's other packages that the public ones depend on,
// since a public signature or alias can expose their types.
func (m *module) internal() []*types.Package {
	all := slices.Clone(m.public)
	for i := 0; i < len(all); i++ {
		for _, p := range all[i].Imports() {
			if strings.HasPrefix(p.Path(), m.path+"/") && !slices.Contains(all, p) {
				all = append(all, p)
			}
		}
	}
	return all[len(m.public):]
}
