package scoutsubs

import "github.com/smartpubsub/smartpubsub/backup"

// Deprecated: use [backup.DefaultReplicas].
const DefaultReplicas = backup.DefaultReplicas
