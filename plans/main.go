// Command plans is the Testground plan. Each instance plays one node's part of
// one of the lab's scenarios on a real host. The first instance, the leader, then
// gathers all logs, judges them with the lab's oracle, and fails if the variant
// broke a promise.
//
// Run it with plans/run.sh; see docs/testground.md.
package main

import (
	"context"
	"os"

	"github.com/testground/sdk-go/run"
	"github.com/testground/sdk-go/runtime"
)

func main() {
	// With no sidecar the instances share the user's machine, and each would open
	// the SDK's profiler on all its interfaces. An address that is set stops that.
	if params, err := runtime.ParseRunParams(os.Environ()); err == nil && !params.TestSidecar {
		run.HTTPListenAddr = "off"
	}
	run.Invoke(func(env *runtime.RunEnv, init *run.InitContext) error {
		return runInstance(context.Background(), catalog(), env, init.SyncClient, int(init.GlobalSeq)-1)
	})
}
