// Package client has the commands that join a network for as long as they publish or
// subscribe: pub, sub, topic and group. It also has match, which needs no network.
//
// client.go connects. Events to publish come from input.go and go through
// pipeline.go; events that arrive are printed by output.go.
package client
