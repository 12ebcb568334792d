package main

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// bug is one entry of the catalogue.
type bug struct {
	name, means string
	// source is the entry's file and line.
	source string
	// folder is searched, with its subfolders, for the anchor.
	folder              string
	anchor, replacement string
	// The tests of packages that match pattern are expected to catch the bug.
	packages []string
	pattern  string
}

func readCatalogue(dir string) ([]bug, error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var bugs []bug
	for _, file := range files {
		if filepath.Ext(file.Name()) != ".txt" {
			continue
		}
		text, err := os.ReadFile(filepath.Join(dir, file.Name()))
		if err != nil {
			return nil, err
		}
		more, err := parse(file.Name(), string(text))
		if err != nil {
			return nil, err
		}
		bugs = append(bugs, more...)
	}
	if len(bugs) == 0 {
		return nil, fmt.Errorf("%s has no .txt file with a bug in it", dir)
	}
	sources := map[string]string{}
	for _, b := range bugs {
		if first, taken := sources[b.name]; taken {
			return nil, fmt.Errorf("%s: the name %s is taken at %s", b.source, b.name, first)
		}
		sources[b.name] = b.source
	}
	return bugs, nil
}

func parse(file, text string) ([]bug, error) {
	var bugs []bug
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimSpace(line)
		source := fmt.Sprintf("%s:%d", file, i+1)
		name, starts := strings.CutPrefix(line, "bug:")
		switch {
		case line == "" || line[0] == '#':
		case starts:
			bugs = append(bugs, bug{name: strings.TrimSpace(name), source: source})
		case len(bugs) == 0:
			return nil, fmt.Errorf(`%s: an entry starts with "bug:"`, source)
		default:
			if err := bugs[len(bugs)-1].addLine(line); err != nil {
				return nil, fmt.Errorf("%s: %w", source, err)
			}
		}
	}
	for _, b := range bugs {
		if err := b.validate(); err != nil {
			return nil, fmt.Errorf("%s: %w", b.source, err)
		}
	}
	return bugs, nil
}

func (b *bug) addLine(line string) error {
	key, value, _ := strings.Cut(line, ":")
	value = strings.TrimSpace(value)
	switch {
	case line[0] == '-':
		b.anchor += line[1:] + "\n"
	case line[0] == '+':
		b.replacement += line[1:] + "\n"
	case key == "test":
		b.packages = append(b.packages, strings.Fields(value)...)
	case key == "means" && b.means == "":
		b.means = value
	case key == "in" && b.folder == "":
		b.folder = value
	case key == "run" && b.pattern == "":
		b.pattern = value
	default:
		return fmt.Errorf("%q is an unknown field or a repeated one; an entry has means, in, test, run, and lines of - and +", key)
	}
	return nil
}

func (b *bug) validate() error {
	anchor := strings.Fields(b.anchor)
	switch {
	case len(strings.Fields(b.name)) != 1:
		return errors.New("a bug's name is one word")
	case b.means == "" || b.folder == "" || len(b.packages) == 0 || b.pattern == "" || len(anchor) == 0:
		return errors.New("an entry needs means, in, test, run and a line of -")
	case !filepath.IsLocal(b.folder):
		return fmt.Errorf("the folder %s is outside the repository", b.folder)
	case slices.Equal(anchor, strings.Fields(b.replacement)):
		return errors.New("the replacement changes nothing")
	}
	_, err := regexp.Compile(b.pattern)
	return err
}

// choose returns the bugs that match any of the patterns, or all if there is none.
func choose(bugs []bug, patterns []string) ([]bug, error) {
	if len(patterns) == 0 {
		return bugs, nil
	}
	chosen := map[string]bool{}
	for _, pattern := range patterns {
		found := false
		for _, b := range bugs {
			matches, err := path.Match(pattern, b.name)
			if err != nil {
				return nil, fmt.Errorf("%q: %w", pattern, err)
			}
			found, chosen[b.name] = found || matches, chosen[b.name] || matches
		}
		if !found {
			return nil, fmt.Errorf("no bug is named %q; -list prints the names", pattern)
		}
	}
	return slices.DeleteFunc(bugs, func(b bug) bool { return !chosen[b.name] }), nil
}
