package node

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// dropSilentClients ends a connection whose data goes unacknowledged for httpTimeout.
// Otherwise Linux resends a keep-alive to a vanished reader for a quarter of an hour.
// Accepted connections inherit the setting from the listener.
func dropSilentClients(_, _ string, listener syscall.RawConn) error {
	return listener.Control(func(fd uintptr) {
		// A sandbox may lack the option, which is no reason not to serve.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(httpTimeout.Milliseconds()))
	})
}
