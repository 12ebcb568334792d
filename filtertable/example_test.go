package filtertable_test

import (
	"fmt"
	"time"

	"github.com/smartpubsub/smartpubsub/filtertable"
	"github.com/smartpubsub/smartpubsub/predicate"
)

func ExampleTable() {
	var table filtertable.Table[string]
	noon := time.Date(2026, 1, 31, 12, 0, 0, 0, time.UTC)
	table.Set("left", []predicate.Predicate{predicate.MustParse("surf/price<=1500")}, noon)
	table.Add("right", predicate.MustParse("surf/bali"))

	event := predicate.MustParse("surf/bali/price=1050")
	fmt.Println(table.Match(event, nil))
	fmt.Println("expired:", table.Expire(noon))
	fmt.Println(table.Match(event, nil))
	// Output:
	// [left right]
	// expired: [left]
	// [right]
}

func ExampleSummarise() {
	var filters []predicate.Predicate
	for _, text := range []string{"price[0,10)", "price[10,20]", "price=5/surf", "price[25,30]", "price>900"} {
		filters = append(filters, predicate.MustParse(text))
	}
	fmt.Println(filtertable.Summarise(filters, 3))
	fmt.Println(filtertable.Summarise(filters, 2))
	// Output:
	// [price>900 price[0,20] price[25,30]]
	// [price>900 price[0,30]]
}
