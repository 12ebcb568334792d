package scoutsubs

import (
	"fmt"
	"slices"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/predicate"
)

// MaxFilters is the size of a summary. Filters beyond it are merged, which lets
// some unwanted events cross a link but never keeps a wanted one back.
const MaxFilters = 64

// encodeFilters keeps the expressions in a list of their own. A released peer ignores
// that, and so sends more than is wanted, but never less.
func encodeFilters(filters []predicate.Filter) (texts, wheres []string) {
	for _, f := range filters {
		texts, wheres = append(texts, f.Attributes.Portable()), append(wheres, f.Where.String())
	}
	if textBytes(wheres) == 0 {
		return texts, nil
	}
	return texts, wheres
}

// decodeFilters insists on the tree's attribute, since only filters that share
// one can always be merged.
func decodeFilters(attribute string, texts, wheres []string) ([]predicate.Filter, error) {
	if len(texts) == 0 || len(texts) > MaxFilters {
		return nil, fmt.Errorf("%d filters, where 1 to %d are allowed", len(texts), MaxFilters)
	}
	if len(wheres) != 0 && len(wheres) != len(texts) {
		return nil, fmt.Errorf("%d expressions for %d filters", len(wheres), len(texts))
	}
	filters := make([]predicate.Filter, len(texts))
	for i, text := range texts {
		var err error
		f := &filters[i]
		if f.Attributes, err = predicate.ParsePortable(text); err == nil && len(wheres) > 0 {
			err = f.Where.UnmarshalText([]byte(wheres[i]))
		}
		if err != nil {
			return nil, err
		}
		if !f.Attributes.Has(attribute) {
			return nil, fmt.Errorf("the filter %s lacks its tree's attribute %q", f.Attributes, attribute)
		}
	}
	return filters, nil
}

// setFilters gives a backup's copy of a route its filters.
func setFilters(r *backup.Route, filters []predicate.Filter) {
	for _, f := range filters {
		r.Filters, r.Wheres = append(r.Filters, f.Attributes), append(r.Wheres, f.Where)
	}
}

// filtersOf reverses setFilters.
func filtersOf(r backup.Route) []predicate.Filter {
	filters := make([]predicate.Filter, len(r.Filters))
	for i := range filters {
		filters[i] = predicate.Filter{Attributes: r.Filters[i], Where: r.Wheres[i]}
	}
	return filters
}

func matchesAny(filters []predicate.Filter, e entry, payload *predicate.Payload) bool {
	return slices.ContainsFunc(filters, func(f predicate.Filter) bool { return f.MayMatch(e.Item.Attributes, payload) })
}
