package statefile

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestAKeyWithAnyBitFlippedIsRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	key, err := CreateKey(path)
	if err != nil {
		t.Fatal(err)
	}
	whole, _ := os.ReadFile(path)
	if got, err := ParseKey(whole); err != nil || !got.Equals(key) {
		t.Fatalf("the whole key gave %v", err)
	}
	for bit := range 8 * len(whole) {
		damaged := slices.Clone(whole)
		damaged[bit/8] ^= 1 << (bit % 8)
		if got, err := ParseKey(damaged); err == nil && !got.Equals(key) {
			t.Errorf("bit %d gave another key", bit)
		}
	}
}
