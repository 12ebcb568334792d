// Package realnet plays an experiment on real libp2p hosts.
//
// A [Player] acts out one node's part. Its endpoint is the node's host, which can
// crash and be partitioned, and an incarnation is the application from one start
// to the next crash. [Run] drives all the players in one process; under
// Testground each process drives one.
//
// Delay and silent faults need no privilege: each host holds back what it writes,
// below encryption, in a delayedConn.
package realnet
