// Package contract defines what a protocol may ask of the world, which packages
// p2p and sim implement, and the key space and ordered map that both sides use.
//
// Protocols know these names from package overlay. They are defined down here so
// that nothing under internal imports a package above it.
package contract
