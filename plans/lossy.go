//go:build lossy

package main

import _ "github.com/smartpubsub/smartpubsub/plans/internal/lossy" // for testdata/lossy.toml
