package compat

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestReleasedCommandsAndFlagsAreKept(t *testing.T) {
	describe := func(b binary) facts {
		f := facts{}
		for _, c := range commandsOf(t, b) {
			f.add("%s is a command", c)
			for _, choice := range c.choices {
				f.add("%s offers %s", c, choice)
			}
			for _, flag := range c.flags {
				f.add("%s takes --%s %s", c, flag.name, flag.value)
				f.add("%s --%s defaults to (%s)", c, flag.name, flag.preset)
				if flag.shorthand != "" {
					f.add("%s -%s is --%s", c, flag.shorthand, flag.name)
				}
			}
		}
		return f
	}
	describe(releasedBinary(t)).mustHoldIn(t, describe(currentBinary(t)))
}

// probes are values that tell the types of flags apart.
var probes = []string{"word", "1", "-1", "1.5", "1,2", "5000000000", "90s", "7d", "2MiB", "2020-01-31T10:00:00Z"}

// Help shows a placeholder such as N in place of most types, so this test finds
// a flag's type from the values that its parser accepts.
func TestReleasedFlagsKeepTheirTypes(t *testing.T) {
	if !slow() {
		t.Skip("runs the command hundreds of times; set SMARTPUBSUB_SLOW=1")
	}
	released, current := releasedBinary(t), currentBinary(t)
	accepted := map[flagHelp][]string{} // Many commands share a flag.
	before, after := facts{}, facts{}
	for _, c := range commandsOf(t, released) {
		var settings []string
		for _, flag := range c.flags {
			if flag.value == "" {
				continue
			}
			if accepted[flag] == nil {
				for _, value := range probes {
					accepted[flag] = append(accepted[flag], "--"+flag.name+"="+value)
				}
				if accepted[flag] = c.parsed(released, accepted[flag]); len(accepted[flag]) == 0 {
					t.Fatalf("%s --%s accepts none of the probes; add one for its type", c, flag.name)
				}
			}
			settings = append(settings, accepted[flag]...)
		}
		for _, setting := range settings {
			before.add("%s accepts %s", c, setting)
		}
		settings = c.parsed(current, settings)
		for _, setting := range settings {
			after.add("%s accepts %s", c, setting)
		}
		c.addRepeatable(t, before, released, settings)
		c.addRepeatable(t, after, current, settings)
	}
	before.mustHoldIn(t, after)
}

// commandHelp is what --help says of a command.
type commandHelp struct {
	words []string
	flags []flagHelp
	// choices are the entries of other lists, such as the variants of an experiment.
	choices []string
}

type flagHelp struct {
	name, shorthand string
	// value is the type or placeholder after the name. A boolean has none.
	value  string
	usage  string
	preset string
}

func (c commandHelp) String() string {
	return strings.Join(append([]string{"smartpubsub"}, c.words...), " ")
}

var (
	headingLine = regexp.MustCompile(`^([A-Z][A-Za-z ]+):$`)
	entryLine   = regexp.MustCompile(`^  ([a-z][\w-]*) +\S`)
	flagLine    = regexp.MustCompile(`^  (?:-(\w),|   ) --([\w-]+)(?: (\S+))?  +(.*?)(?: \(default ([^()]*)\))?$`)
)

// commandsOf returns the command that the words name, and all those below it.
func commandsOf(t *testing.T, b binary, words ...string) []commandHelp {
	t.Helper()
	c, heading := commandHelp{words: words}, ""
	var below []commandHelp
	for _, line := range b.run(t, slices.Concat(words, []string{"--help"})...) {
		entry := entryLine.FindStringSubmatch(line)
		switch {
		case headingLine.MatchString(line) || line == "":
			heading = strings.TrimSuffix(line, ":")
		case strings.HasSuffix(heading, "Flags"):
			m := flagLine.FindStringSubmatch(line)
			if m == nil {
				t.Fatalf("%s %s --help: can't read the flag in %q", b.version, c, line)
			}
			c.flags = append(c.flags, flagHelp{shorthand: m[1], name: m[2], value: m[3], usage: m[4], preset: m[5]})
		case entry == nil || heading == "" || heading == "Usage" || heading == "Examples":
		case strings.HasSuffix(heading, "Commands"):
			below = append(below, commandsOf(t, b, slices.Concat(words, entry[1:])...)...)
		default:
			c.choices = append(c.choices, entry[1]+" under "+heading)
		}
	}
	return append(below, c)
}

// parsed returns those of the settings that the command's flags accept. With
// --help, a command parses its flags and then does nothing with them.
func (c commandHelp) parsed(b binary, settings []string) []string {
	accepts := func(settings ...string) bool {
		_, err := output("", b.path, slices.Concat(c.words, settings, []string{"--help"})...)
		return err == nil
	}
	if accepts(settings...) {
		return settings
	}
	return slices.DeleteFunc(settings, func(setting string) bool { return !accepts(setting) })
}

// addRepeatable notes the flags that collect a list. Of the flags that are
// already given, shell completion offers only those again.
func (c commandHelp) addRepeatable(t *testing.T, f facts, b binary, settings []string) {
	t.Helper()
	for _, line := range b.run(t, slices.Concat([]string{"__completeNoDesc"}, c.words, settings, []string{"--"})...) {
		if slices.ContainsFunc(settings, func(setting string) bool { return strings.HasPrefix(setting, line+"=") }) {
			f.add("%s %s may be repeated", c, line)
		}
	}
}
