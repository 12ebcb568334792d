//go:build !linux

package node

import "syscall"

// dropSilentClients leaves a vanished reader to the system's own limit on resending.
func dropSilentClients(string, string, syscall.RawConn) error { return nil }
