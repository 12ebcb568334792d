// Package node has the commands for operators: node, which runs a long-lived peer,
// and status, which asks one how it is.
//
// node.go has the flags, and server.go the order of the start-up. The other files
// are the parts that it starts: the data directory, the address book, the HTTP
// gateway, the monitor and the reservations on relays.
package node
