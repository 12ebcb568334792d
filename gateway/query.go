package gateway

import (
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/internal/notation"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// query is a request's parameters. Only "filter" has more than one value.
type query struct{ url.Values }

// parseQuery refuses what URL.Query would drop in silence.
func parseQuery(raw string, known []string) (query, error) {
	values, err := url.ParseQuery(raw)
	if err != nil {
		return query{}, mistakef("", "the query: %w; escape each value, as curl's --data-urlencode does", err)
	}
	delete(values, tokenParameter)
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(known, name) {
			return query{}, mistakef("", "there is no parameter %.40q; this route takes %s", name, strings.Join(known, ", "))
		}
		if n := len(values[name]); n > 1 && name != "filter" {
			return query{}, mistakef(name, "it is given %d times, and may be given once", n)
		}
	}
	return query{values}, nil
}

// attributes returns the zero Predicate if there are none.
func (q query) attributes() (predicate.Predicate, error) {
	if !q.Has("attributes") {
		return predicate.Predicate{}, nil
	}
	attributes, err := predicate.Parse(q.Get("attributes"))
	if err != nil {
		return attributes, mistake("attributes", err)
	}
	return attributes, nil
}

// interest is the events that a request asks for.
type interest struct {
	filters  []predicate.Predicate
	where    predicate.Where
	warnings []string
}

func (q query) interest() (in interest, err error) {
	if n := len(q.Values["filter"]); n > smartpubsub.MaxPredicates {
		return in, mistakef("filter", "it is given %d times, and the limit is %d", n, smartpubsub.MaxPredicates)
	}
	for _, text := range q.Values["filter"] {
		filter, warning, err := notation.ParseFilter(text, "where")
		if err != nil {
			return in, mistake("filter", err)
		}
		if in.filters = append(in.filters, filter); warning != "" {
			in.warnings = append(in.warnings, warning)
		}
	}
	if q.Has("where") {
		if in.where, err = predicate.ParseWhere(q.Get("where")); err != nil {
			return in, mistake("where", err)
		}
	}
	return in, nil
}

// start returns the option for where a stream starts. A cursor wins over "since" and "last",
// and the header over the parameter, so that a reader can reconnect to the same URL.
func (q query) start(lastEventID string, filters []predicate.Predicate) (smartpubsub.SubscribeOption, error) {
	past, err := q.past()
	if err != nil {
		return nil, err
	}
	name, text := "after", q.Get("after")
	if lastEventID != "" {
		name, text = "Last-Event-ID", lastEventID
	}
	cursor, err := smartpubsub.ParseCursor(text)
	if err == nil {
		err = smartpubsub.CheckCursor(cursor, filters...)
	}
	switch {
	case err != nil:
		return nil, mistake(name, err)
	case cursor.IsZero():
		return past, nil
	}
	return smartpubsub.After(cursor), nil
}

// past returns nil for a stream that starts now.
func (q query) past() (smartpubsub.SubscribeOption, error) {
	switch {
	case q.Has("since") && q.Has("last"):
		return nil, mistakef("last", "give only one of since and last")
	case q.Has("since"):
		// A space was the + of a time zone that nobody escaped.
		since, err := notation.ParseSince(strings.ReplaceAll(q.Get("since"), " ", "+"))
		if err != nil {
			return nil, mistake("since", err)
		}
		return smartpubsub.Since(since), nil
	case q.Has("last"):
		n, err := strconv.Atoi(q.Get("last"))
		if err != nil || n < 1 {
			return nil, mistakef("last", "%.40q is not a number of events, 1 or more", q.Get("last"))
		}
		return smartpubsub.Last(n), nil
	}
	return nil, nil
}

// end returns nil for a stream that goes on.
func (q query) end() (smartpubsub.SubscribeOption, error) {
	switch {
	case !q.Has("until"):
		return nil, nil
	case q.Get("until") != "now":
		return nil, mistakef("until", `its only value is "now"`)
	}
	return smartpubsub.UntilNow(), nil
}
