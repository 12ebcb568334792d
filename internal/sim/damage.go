package sim

import (
	"maps"
	"slices"
	"strings"
)

// Damage is a way in which a stored value goes bad.
type Damage uint8

// The kinds of damage.
const (
	FlipBit Damage = iota
	CutShort
	Vanish
)

// Damage spoils one of the synced values below a path, by chance, and tells nobody. It
// returns the key, or "" if there is none.
func (n *Node) Damage(path string, how Damage) string {
	d, random := &n.disk, n.net.rand
	keys := slices.DeleteFunc(slices.Sorted(maps.Keys(d.safe)), func(key string) bool { return !strings.HasPrefix(key, path) || len(d.safe[key]) == 0 })
	if len(keys) == 0 {
		return ""
	}
	key := keys[random.IntN(len(keys))]
	value := slices.Clone(d.safe[key])
	switch at := random.IntN(len(value)); how {
	case FlipBit:
		value[at] ^= 1 << random.IntN(8)
	case CutShort:
		value = value[:at]
	}
	write{key, value, how == Vanish}.apply(d.safe)
	d.view = nil
	return key
}

// LoseSynced takes back some of the last synced writes of a node that is down, as a
// damaged write-ahead log does, or only some of those, as a damaged table does. Its
// datastore notices that when it opens.
func (n *Node) LoseSynced() {
	d := &n.disk
	keep, all := n.net.rand.IntN(max(len(d.undo), 1)), n.net.rand.IntN(2) == 0
	for _, w := range slices.Backward(d.undo[keep:]) {
		if all || n.net.rand.IntN(4) == 0 {
			w.apply(d.safe)
		}
	}
	d.undo, d.view = d.undo[:keep], nil
	d.damaged++
}

// LastDamage implements contract.Salvaged.
func (e *env) LastDamage() uint64 { return e.node.disk.damaged }

// FailRead stops the node at its next read, unless it is turned off before.
func (n *Node) FailRead(on bool) { n.disk.readFails = on }

// SetDiskFull stops the node at each write, while it is on.
func (n *Node) SetDiskFull(on bool) { n.disk.full = on }
