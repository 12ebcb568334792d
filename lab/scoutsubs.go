package lab

import (
	"context"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

func init() {
	AddVariant(scoutSubs("tracked", "ScoutSubs with tracking and shortcuts: the library's default", true, true))
	AddVariant(scoutSubs("untracked", "ScoutSubs with shortcuts, and no log", false, true))
	AddVariant(scoutSubs("tracked-noshortcut", "tracked, through every relay", true, false))
	AddVariant(scoutSubs("untracked-noshortcut", "untracked, through every relay", false, false))
}

func scoutSubs(name, about string, tracked, shortcuts bool) Variant {
	return Variant{
		Name: name, About: about, Resumes: tracked,
		Sim: func(site *Site, peer *protocol.Peer) (protocol.Router, error) {
			return scoutsubs.New(peer, scoutsubs.Config{
				Untracked: !tracked, NoShortcuts: !shortcuts, Replicas: site.Replicas,
				MaxAge: site.RetentionAge, MaxBytes: site.RetentionBytes,
			})
		},
		Real: func(ctx context.Context, site *Site) (Client, error) {
			return site.NewNode(ctx, smartpubsub.WithTracking(tracked), smartpubsub.WithShortcuts(shortcuts))
		},
		Promises: func(x *Experiment) Promises {
			if tracked {
				return Promises{Once: true, Complete: x.Plan.crashesAtOnce() <= x.Replicas, Ordered: !x.Plan.Has(Partition)}
			}
			calm := len(x.Plan.Faults) == 0
			return Promises{Once: true, Complete: calm && !x.Unpaced, Ordered: calm}
		},
	}
}
