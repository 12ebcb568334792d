// Package journal writes down what happens at a node while a run goes on, both
// in the node's log and, if one is wanted, in a VizPub [Recording]. The players
// of the simulator and of real hosts write through the same [Journal].
package journal
