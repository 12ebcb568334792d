//go:build !lossy

package main

import "github.com/smartpubsub/smartpubsub/lab"

// catalog is the variants and scenarios that a composition can name.
func catalog() lab.Catalog { return lab.Builtin() }
