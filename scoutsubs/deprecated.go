package scoutsubs

import "github.com/smartpubsub/smartpubsub/pulsarcast/protocol"

import "github.com/smartpubsub/smartpubsub/backup"

// Deprecated: use [backup.DefaultReplicas].
const DefaultReplicas = backup.DefaultReplicas

// Progress is a sink that wants to know the cursor between events too.
//
// Deprecated: use protocol.Progress.
type Progress = protocol.Progress
