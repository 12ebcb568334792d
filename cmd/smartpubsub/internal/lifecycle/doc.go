// Package lifecycle starts background work, and undoes a start-up in reverse order.
package lifecycle
