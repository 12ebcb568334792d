// Package guards tests the checks that a run among honest peers with fast disks
// never needs: those of signatures, rules, senders and syncs. Its tests run the
// protocols in the simulator through their exported API, and change what a node
// sends or how fast its disk is. The command tools/plant shows that each test
// fails when its check is taken out.
package guards
