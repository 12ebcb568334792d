package scenario

import "slices"

// All lists the built-in scenarios. A new one is added to one of these
// lists, or in a file with a list of its own.
func All() []Scenario {
	return slices.Concat(paperScenarios(), sparseScenarios(), redditScenarios(), interestScenarios(), audienceScenarios())
}
