//go:build lossy

package main

import "github.com/smartpubsub/smartpubsub/lab"

// catalog has the variant that testdata/lossy.toml fails with.
func catalog() lab.Catalog { return lab.Builtin().WithLossy() }
