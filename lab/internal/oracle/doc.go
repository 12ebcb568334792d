// Package oracle judges a run. From the plan and the nodes' logs it works out
// which events were owed to which subscriptions, compares that with what was
// delivered, and makes the [Report]. It also decides when a run is over.
//
// It has a naive matcher of its own, so that a bug in the product's matcher can't
// hide itself.
package oracle
