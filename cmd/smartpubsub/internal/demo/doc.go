// Package demo has the command demo, which starts real peers on loopback, publishes a
// few events through a crash, and says who got each one and why.
package demo
