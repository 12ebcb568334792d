package backup_test

import (
	"slices"
	"testing"
	"time"

	"github.com/smartpubsub/smartpubsub/backup"
	"github.com/smartpubsub/smartpubsub/overlay"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func table(filters int, expires int64) backup.Table {
	return backup.Table{Routes: []backup.Route{{Filters: make([]predicate.Predicate, filters)}}, Expires: time.Unix(expires, 0)}
}

func TestATableLastsUntilItExpiresOrIsEmptied(t *testing.T) {
	var tables backup.Tables
	tables.Put("renewed", "surf", table(1, 10))
	tables.Put("forgotten", "surf", table(1, 11))
	tables.Put("emptied", "surf", table(1, 20))
	tables.Put("renewed", "surf", table(2, 21))
	tables.Put("emptied", "surf", backup.Table{})
	tables.Expire(time.Unix(15, 0))
	if got := tables.Owners("surf"); !slices.Equal(got, []overlay.ID{"renewed"}) || len(tables.Get("renewed", "surf").Routes[0].Filters) != 2 {
		t.Errorf("the owners are %q", got)
	}
}

func TestAnOwnerOverItsLimitIsRefusedAndOthersAreNot(t *testing.T) {
	var tables backup.Tables
	got := []bool{
		tables.Put("greedy", "surf", table(backup.MaxFiltersPerOwner, 1)),
		tables.Put("greedy", "ski", table(1, 1)),
		tables.Put("modest", "ski", table(1, 1)),
		tables.Put("greedy", "surf", table(backup.MaxFiltersPerOwner, 1)),
	}
	if want := []bool{true, false, true, true}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
