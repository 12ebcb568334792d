// Package nodelog is the record of all that one node saw in a run. A [Log] is
// compact, and can be sent as JSON to the process that judges the run.
package nodelog
