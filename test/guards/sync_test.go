package guards

import (
	"fmt"
	"testing"
	"time"
)

// slowSync is far longer than a round trip, and too short for a backup to be replaced.
const slowSync = time.Second

// expectSynced publishes while one holder's disk is slow, and wants each event
// on the disks of all holders at the moment of its acknowledgement. It takes
// several events, since the first may also wait for the log to be opened.
func expectSynced(t *testing.T, holders []*node, slow int, publish func(payload string)) {
	t.Helper()
	holders[slow].syncTime = slowSync
	for i := range 3 {
		payload := fmt.Sprint("payload ", i)
		publish(payload)
		for rank, holder := range holders {
			if !holder.hasSynced(payload) {
				t.Fatalf("with the disk of holder %d slow, event %d was acknowledged before holder %d had synced it", slow, i, rank)
			}
		}
	}
}

func expectTopicSynced(t *testing.T, slow int) {
	t.Helper()
	d, nodes := openTopic(t)
	expectSynced(t, nodes[:1+backups], slow, func(payload string) { must(nodes[5].publishOn(d, payload)) })
}

func expectLogSynced(t *testing.T, slow int) {
	t.Helper()
	nodes := newNetwork(t, 6).around("surf")
	expectSynced(t, nodes[:1+backups], slow, func(payload string) { must(nodes[5].publish("surf", payload)) })
}

func TestATopicAcknowledgesOnlyWhatItsRootHasSynced(t *testing.T) { expectTopicSynced(t, 0) }

func TestATopicAcknowledgesOnlyWhatEachBackupHasSynced(t *testing.T) {
	for rank := 1; rank <= backups; rank++ {
		expectTopicSynced(t, rank)
	}
}

func TestAReceiptWaitsForTheRendezvousToSync(t *testing.T) { expectLogSynced(t, 0) }

func TestAReceiptWaitsForEachBackupToSync(t *testing.T) {
	for rank := 1; rank <= backups; rank++ {
		expectLogSynced(t, rank)
	}
}
