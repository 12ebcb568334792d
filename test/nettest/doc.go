// Package nettest tests the public Node on what real networks do: transports,
// trimmed connections, private networks, moved peers, relays, and, between Linux
// network namespaces, cut, slow and lossy links, NAT, firewalls and crowds of clients.
// Some tests run the command. The package also holds the soak test.
// It has no code but its tests; docs/networks.md says how to run them.
package nettest
