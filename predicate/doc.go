// Package predicate is the language of events and subscriptions.
//
// A predicate is a list of attributes joined by "/", all of which must hold:
//
//	surf/"ac/dc"/price(0,1500]/day>=2026-01-31
//
// An attribute is a topic (a bare name), a name with a text, as in status="paid",
// or a name with a value or a range of numbers or of times.
// An event matches a subscription when it has every
// attribute of the subscription, and each of its values or ranges lies inside
// the subscription's. A topic asks only that the name be there.
//
// Letter case, Unicode normal form and extra spaces in a name make no
// difference. [Predicate.String] gives one canonical text for all the ways to
// write a predicate. Text that could be read in two ways, or that would lose
// part of its meaning, is refused with a [*SyntaxError].
//
// [Of] builds a predicate from a program's values, and a [Template] from the fields
// of a record. Neither ever reads a value as syntax.
//
// A [Where] is an expression about an event's payload, in the language of SQL's
// WHERE. With a predicate it makes a [Filter].
//
// Routing rests on two more operations: [Predicate.Covers] says that one filter
// makes another needless, and [Merge] gives one filter that stands for two.
package predicate
