package variant

import (
	"slices"

	"github.com/smartpubsub/smartpubsub/lab/internal/experiment"
)

// All lists the variants of our own protocols. A new protocol gets a file
// in this package, and an entry here.
func All() []experiment.Variant {
	return slices.Concat(scoutSubsVariants(), topicVariants(), fastDeliveryVariants(), vitisVariants())
}
