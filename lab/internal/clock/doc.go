// Package clock waits on the real clock, for as long as a context lasts.
package clock
