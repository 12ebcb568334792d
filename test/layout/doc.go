// Package layout tests the shape of the repository: which folders import which,
// what the library depends on, and that nothing registers itself.
package layout
