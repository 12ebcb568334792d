package predicate

import (
	"strings"
	"unicode"
)

// topicOrPrototype reads an attribute with no operator: a topic, or the notation
// of the SmartPubSub paper's prototype, "surf T" and "price R 1000 1500".
func (p *parser) topicOrPrototype(written token) (Attribute, error) {
	marker := -1
	if !isPlain(written.text) || strings.Contains(written.text, " ") {
		marker = rangeMarker(written.text)
	}
	if marker < 0 {
		name, err := p.bareName(written.offset, trimTopicMarker(written.text))
		return topic(name), err
	}
	name, err := p.bareName(written.offset, written.text[:marker])
	if err != nil {
		return Attribute{}, err
	}
	return p.prototypeRange(name, token{written.text[marker:], written.offset + marker}.words())
}

// trimTopicMarker removes the final word T by which the prototype marks a topic.
func trimTopicMarker(text string) string {
	if rest, ok := strings.CutSuffix(text, "T"); ok {
		if name := strings.TrimSpace(rest); name != rest {
			return name
		}
	}
	return text
}

// rangeMarker returns the offset of the word R that starts a range, or -1. It
// also finds near misses such as "price R 10" and "price r 1 2", so that they
// are refused and never become topics; "Toys R Us" stays a topic.
func rangeMarker(text string) int {
	if !strings.ContainsAny(text, "Rr") {
		return -1
	}
	words := token{text: text}.words()
	for i := len(words) - 2; i > 0; i-- {
		if w := words[i].text; w != "R" && w != "r" {
			continue
		}
		ends := words[i+1:]
		first, second := looksLikeValue(ends[0].text), len(ends) == 2 && looksLikeValue(ends[1].text)
		if first && second || words[i].text == "R" && (first || second) {
			return words[i].offset
		}
	}
	return -1
}

func looksLikeValue(word string) bool {
	word = strings.TrimLeft(word, "+-.")
	return word != "" && isDigit(word[0]) || isInfinity(word) || strings.EqualFold(word, "nan")
}

// prototypeRange reads the words R, lower end and upper end.
func (p *parser) prototypeRange(name string, words []token) (Attribute, error) {
	if len(words) != 3 || words[0].text != "R" {
		return Attribute{}, p.errorf(words[0].offset,
			"a range takes a capital R and two ends, as in price R 1000 1500; if this is a name, put it in quotes")
	}
	a, err := p.between(name, words[1], true, words[2], true)
	if err != nil {
		return Attribute{}, err
	}
	return p.nonEmpty(a, words[0].offset)
}

func (t token) words() []token {
	var words []token
	for t = t.trimmed(); t.text != ""; {
		end := strings.IndexFunc(t.text, unicode.IsSpace)
		if end < 0 {
			end = len(t.text)
		}
		words = append(words, token{t.text[:end], t.offset})
		t = token{t.text[end:], t.offset + end}.trimmed()
	}
	return words
}
