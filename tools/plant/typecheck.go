package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"path"
	"path/filepath"
)

// typeChecker tells whether planted code compiles. It takes milliseconds where
// the compiler takes seconds, since it generates no code.
type typeChecker struct {
	tool    goTool
	files   *token.FileSet
	imports types.Importer
	// sources lists the Go files of each folder that was asked about, and exports
	// names the compiled form of each package that they depend on.
	sources map[string][]string
	exports map[string]string
}

func newTypeChecker(tool goTool) *typeChecker {
	c := &typeChecker{tool: tool, files: token.NewFileSet(), sources: map[string][]string{}, exports: map[string]string{}}
	c.imports = importer.ForCompiler(c.files, "gc", func(pkg string) (io.ReadCloser, error) { return os.Open(c.exports[pkg]) })
	return c
}

// list builds the package in a folder as it stands, and notes what it is made of.
func (c *typeChecker) list(ctx context.Context, folder string) error {
	cmd := c.tool.command(ctx, "list", "-export", "-deps", "-json=ImportPath,Export,GoFiles,DepOnly", "./"+folder)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("%s doesn't build even without the bug: %w\n%s", folder, err, indent(stderr.String()))
	}
	for decoder := json.NewDecoder(bytes.NewReader(stdout)); decoder.More(); {
		var pkg struct {
			ImportPath, Export string
			GoFiles            []string
			DepOnly            bool
		}
		if err := decoder.Decode(&pkg); err != nil {
			return fmt.Errorf("reading the output of go list: %w", err)
		}
		if c.exports[pkg.ImportPath] = pkg.Export; !pkg.DepOnly {
			c.sources[folder] = pkg.GoFiles
		}
	}
	return nil
}

// check checks the package of the site's file, with planted as that file's text.
func (c *typeChecker) check(ctx context.Context, at site, planted []byte) error {
	folder := path.Dir(at.file)
	if c.sources[folder] == nil {
		if err := c.list(ctx, folder); err != nil {
			return err
		}
	}
	if err := c.checkFolder(folder, at.file, planted); err != nil {
		return fmt.Errorf("planted at %s, it doesn't compile: %w", at, err)
	}
	return nil
}

func (c *typeChecker) checkFolder(folder, plantedFile string, planted []byte) error {
	var files []*ast.File
	for _, name := range c.sources[folder] {
		name = path.Join(folder, name)
		text, err := os.ReadFile(filepath.Join(c.tool.root, name))
		if err != nil {
			return err
		}
		if name == plantedFile {
			text = planted
		}
		file, err := parser.ParseFile(c.files, name, text, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		files = append(files, file)
	}
	config := types.Config{Importer: c.imports}
	_, err := config.Check(folder, c.files, files, nil)
	return err
}
