package overlay

import (
	"bytes"

	"github.com/smartpubsub/smartpubsub/internal/contract"
)

// View reads a Disk, off the loop.
type View = contract.View

// Disk is a Store that can be read while the node runs.
type Disk interface {
	Store
	contract.Reader
}

// OpenDisk returns the Env's disk, for the keys below a path. If the Env has none,
// or one that it can read only at the start, those keys are kept in memory.
func OpenDisk(env Env, path string) Disk {
	if disk, ok := env.(Disk); ok && env.Durable() {
		return disk
	}
	d := memoryDisk{env, contract.NewMemory()}
	for key, value := range env.Load(path) {
		d.memory.Put(key, value)
	}
	return d
}

// memoryDisk writes through to its Env.
type memoryDisk struct {
	Env
	memory contract.Memory
}

func (d memoryDisk) Put(key string, value []byte) {
	d.memory.Put(key, bytes.Clone(value))
	d.Env.Put(key, value)
}

func (d memoryDisk) Delete(key string) {
	d.memory.Delete(key)
	d.Env.Delete(key)
}

// Read has no way to stop the node, so a job that fails is never done.
func (d memoryDisk) Read(job func(View) error, done func()) {
	d.After(0, func() {
		if job(d.memory) == nil {
			done()
		}
	})
}

// LastDamage changes each time that the disk is found to have lost synced writes.
// It is 0 if that has never happened, or the disk can't tell.
func LastDamage(disk Store) uint64 {
	if salvaged, ok := disk.(contract.Salvaged); ok {
		return salvaged.LastDamage()
	}
	return 0
}
