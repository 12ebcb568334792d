package notation

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/smartpubsub/smartpubsub/predicate"
)

// What other systems write for "and", "or", "not" and "anything". Here all are parts of a name.
var (
	foreignAnd      = regexp.MustCompile(`(?i)\s+and\s+|\s*&&\s*`)
	foreignOr       = regexp.MustCompile(`(?i)\s+or\s+|\s*\|\|?\s*`)
	foreignNot      = regexp.MustCompile(`(?i)(^|/)\s*(not\s|!)`)
	foreignWildcard = regexp.MustCompile(`(^|[/.])\s*[#+]\s*($|[/.])|\*`)
	foreignSQL      = regexp.MustCompile(`(?i)\s(like\s+'|between\s.*\sand\s|is\s+(not\s+)?null\b)`)
	// likeExpression is for text that does not parse.
	likeExpression = regexp.MustCompile(`(?i)\s(and|or|in|like)\b|&&|\|\||!=|<>|==|'`)
	quotedName     = regexp.MustCompile(`"(\\.|[^"\\])*"`)
)

const whereAdvice = `for "or", "not" and other conditions on a JSON payload use %s, as in %[1]s "temp > 30 and city <> 'Porto'"`

// ParseFilter reads a subscription's predicate. If it looks like another system's syntax,
// there is a warning: taken as a name, that would wait in silence for ever. where is what
// the caller's users write to give an expression.
func ParseFilter(text, where string) (filter predicate.Predicate, warning string, err error) {
	filter, err = predicate.Parse(text)
	bare := quotedName.ReplaceAllString(text, `""`)
	if err != nil {
		if likeExpression.MatchString(bare) {
			err = fmt.Errorf("%w; %s", err, fmt.Sprintf(whereAdvice, where))
		}
		return filter, "", err
	}
	if advice := adviceOn(text, bare, where); advice != "" {
		warning = fmt.Sprintf("%s is read literally, as naming %s: %s; a name in double quotes gets no warning", shellWord(text), namesOf(filter), advice)
	}
	return filter, warning, nil
}

// adviceOn looks at bare, which is the text without what it has in quotes.
func adviceOn(text, bare, where string) string {
	switch {
	case foreignSQL.MatchString(bare), foreignNot.MatchString(bare):
		return fmt.Sprintf(whereAdvice, where)
	case foreignOr.MatchString(bare):
		var alternatives []string
		for _, one := range foreignOr.Split(text, -1) {
			alternatives = append(alternatives, shellWord(foreignAnd.ReplaceAllString(one, "/")))
		}
		return `for "or", give several predicates, as in ` + strings.Join(alternatives, " ")
	case foreignAnd.MatchString(bare):
		return `for "and", join attributes with /, as in ` + shellWord(foreignAnd.ReplaceAllString(text, "/"))
	case foreignWildcard.MatchString(bare):
		levels := strings.FieldsFunc(text, func(r rune) bool { return r == '/' || r == '.' && !strings.Contains(text, "/") })
		advice := "there are no wildcards, since an event may have any other attributes, in any order"
		if levels = slices.DeleteFunc(levels, foreignWildcard.MatchString); len(levels) > 0 {
			advice += ", so write " + shellWord(strings.Join(levels, "/"))
		}
		return advice
	}
	return ""
}

func namesOf(p predicate.Predicate) string {
	names := make([]string, p.Len())
	for i := range names {
		names[i] = fmt.Sprintf("%q", p.At(i).Name())
	}
	return strings.Join(names, ", ")
}

// shellWord quotes text so that it can be pasted into a shell.
func shellWord(text string) string {
	return "'" + strings.ReplaceAll(strings.TrimSpace(text), "'", `'\''`) + "'"
}
