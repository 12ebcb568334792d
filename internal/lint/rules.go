//go:build ruleguard

// Package gorules is the part of .golangci.yml that needs syntax and types.
package gorules

import "github.com/quasilyte/go-ruleguard/dsl"

func stateMachine(m dsl.Matcher) {
	m.Match(`go $_($*_)`).Report(`a protocol starts no goroutine`)
	m.Match(`<-$_`, `$_ <- $_`, `make(chan $_, $*_)`).Report(`a protocol never blocks`)
	m.Match(`for $_, $_ := range $x { $*_ }`, `for $_ := range $x { $*_ }`, `for $_, $_ = range $x { $*_ }`, `for $_ = range $x { $*_ }`).
		Where(m["x"].Type.Underlying().Is(`map[$k]$v`)).
		Report(`map order must not decide anything; use contract.Map`)
}
