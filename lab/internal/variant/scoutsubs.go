package variant

import (
	"context"

	"github.com/smartpubsub/smartpubsub"
	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
	"github.com/smartpubsub/smartpubsub/lab/internal/plan"
	"github.com/smartpubsub/smartpubsub/pulsarcast/protocol"
	"github.com/smartpubsub/smartpubsub/scoutsubs"
)

func scoutSubsVariants() []experiment.Variant {
	return []experiment.Variant{
		scoutSubs("tracked", "ScoutSubs with a log, from which subscribers fetch what they missed; the default", true, true),
		scoutSubs("untracked", "ScoutSubs with no log: events are passed on as they come, and not kept", false, true),
		scoutSubs("tracked-noshortcut", "tracked, with no shortcuts past relays", true, false),
		scoutSubs("untracked-noshortcut", "untracked, with no shortcuts past relays", false, false),
	}
}

func scoutSubs(name, about string, tracked, shortcuts bool) experiment.Variant {
	return experiment.Variant{
		Name: name, About: about, Resumes: tracked,
		Sim: func(site *experiment.Site, peer *protocol.Peer) (protocol.Router, error) {
			return scoutsubs.New(peer, scoutsubs.Config{
				Untracked: !tracked, NoShortcuts: !shortcuts, Replicas: site.Replicas,
				MaxAge: site.RetentionAge, MaxBytes: site.RetentionBytes,
			})
		},
		Real: func(ctx context.Context, site *experiment.Site) (experiment.Client, error) {
			return newNode(ctx, site, smartpubsub.WithTracking(tracked), smartpubsub.WithShortcuts(shortcuts))
		},
		Promises: func(x *experiment.Experiment) experiment.Promises {
			if tracked {
				return experiment.Promises{Once: true, Complete: x.Plan.CrashesAtOnce() <= x.Replicas, Ordered: !x.Plan.Has(plan.Partition)}
			}
			// Overload drops events too, and only the simulator is sure to have none.
			faultless := len(x.Plan.Faults) == 0
			return experiment.Promises{Once: true, Complete: faultless && !x.Unpaced && x.Net == experiment.Sim, Ordered: faultless}
		},
	}
}
