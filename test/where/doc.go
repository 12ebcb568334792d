// Package where tests expressions on payloads against an independent SQL engine,
// directly and through a network.
package where
