// Package lab runs experiments, and judges them.
//
// Start from [Defaults], choose a variant and a scenario of the [Builtin] catalog,
// and make an [Experiment] with [Catalog.New]. [Experiment.Run] plays it in this
// process, in the simulator or on real hosts, and returns a [Report]. To spread
// it over processes, as the Testground plan does, give each a [Player], gather
// their logs, and call [Experiment.Judge].
//
// To try a protocol or an experiment of your own, add a [Variant] or a [Scenario] to
// the catalog. Package cmd/smartpubsub/labmain makes a command of it.
//
// Package compare sets reports side by side, and package outputs finds them among
// Testground's outputs. The rest is under internal, in the order of a run:
//
//   - scenario and workload make a plan, which says who subscribes, publishes
//     and crashes, and when.
//   - experiment joins the plan with the settings and a variant. The variants,
//     which adapt protocols to the lab, are in variant and baseline.
//   - simnet and realnet act out each node's part.
//   - journal writes what a node saw to its nodelog, and to a recording.
//   - oracle makes the report from the plan and the logs.
//
// One of our own scenarios is listed in internal/scenario/all.go, and one of our
// variants in internal/variant/all.go.
package lab
