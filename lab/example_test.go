package lab_test

import (
	"context"
	"fmt"
	"log"

	"github.com/smartpubsub/smartpubsub/lab"
)

func Example() {
	settings := lab.Defaults()
	settings.Net, settings.Scenario, settings.Nodes, settings.Events = lab.Sim, "fault", 12, 60
	x, err := lab.Builtin().New(settings)
	if err != nil {
		log.Fatal(err)
	}
	report, err := x.Run(context.Background(), lab.Options{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Crashes, "crashes,", report.Missing, "missing")
	// Output: 2 crashes, 0 missing
}
