// Package lab runs experiments, and judges them.
//
// Five parts are kept apart, so that the simulator, real hosts in one process
// and Testground's instances all run the same experiment:
//
//   - A [Plan] says who subscribes, publishes and crashes, and when. It comes
//     from a workload file or a [Scenario], and depends only on the [Settings]
//     and the nodes' IDs, so every process derives the same one.
//   - A [Variant] adapts a protocol to the lab, and states its promises.
//   - A player acts out one node's part: [Player] on a real host, and its twin
//     in the simulator.
//   - A [Log] is all that one node saw. It can be sent as JSON.
//   - The oracle, [Experiment.Judge], makes a [Report] of the plan and the logs.
//
// To add a variant or a scenario, call [AddVariant] or [AddScenario] from the
// init function of a new file; scoutsubs.go and paper.go are examples.
package lab
