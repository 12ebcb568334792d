package predicate_test

import (
	"fmt"

	"github.com/smartpubsub/smartpubsub/predicate"
)

func Example() {
	sub := predicate.MustParse("Surf / price>=1000 / price<=1.5e3")
	fmt.Println(sub)
	fmt.Println(sub.Matches(predicate.MustParse("surf/bali/price=1050")))
	fmt.Println(sub.Mismatch(predicate.MustParse("surf/price=2000")))
	// Output:
	// price[1000,1500]/surf
	// true
	// price: the event's price=2000 lies outside price[1000,1500]
}

func ExampleParse() {
	_, err := predicate.Parse("surf/day=01-02-2026")
	fmt.Println(err)
	// Output:
	// predicate "surf/day=01-02-2026": position 10: ambiguous date "01-02-2026": write year-month-day, as in 2026-01-31
}

func ExampleMerge() {
	p := predicate.MustParse("surf/bali/price[0,100]")
	q := predicate.MustParse("surf/peniche/price[200,300)")
	merged := predicate.Merge(p, q)
	fmt.Println(merged, merged.Covers(p), merged.Covers(q))
	// Output: price[0,300)/surf true true
}

func ExampleTopic() {
	p, err := predicate.Topic("AC/DC")
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(p, p.At(0).Name())
	// Output: "ac/dc" ac/dc
}

func ExamplePredicate_Lookup() {
	event := predicate.MustParse("surf/price=1050")
	if a, ok := event.Lookup("Price"); ok && a.IsValue() {
		price, _ := a.Lower().Number()
		fmt.Println(price)
	}
	// Output: 1050
}
