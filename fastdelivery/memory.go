package fastdelivery

import (
	"cmp"
	"slices"
)

// charge counts an event that a window has taken. The windows are measured again each
// time that a 64th of the node's memory for them has been added.
func (s *Service) charge(bytes int) {
	if s.unshared += bytes; s.unshared >= s.config.Memory/64 {
		s.unshared = 0
		s.shareMemory()
	}
}

// shareMemory gives all windows the highest limit that keeps them within Config.Memory
// together. So the largest shrink first, and a quiet group keeps all that it has.
func (s *Service) shareMemory() {
	var windows []*window
	for _, g := range s.groups.All() {
		windows = append(windows, &g.feed.window)
	}
	for _, r := range s.helperTerms.All() {
		windows = append(windows, &r.feed.window)
	}
	slices.SortFunc(windows, func(a, b *window) int { return cmp.Compare(a.size(), b.size()) })
	left, limit := s.config.Memory, s.config.Window
	for i, w := range windows {
		if share := left / (len(windows) - i); w.size() > share || i == len(windows)-1 {
			limit = min(limit, share)
			break
		}
		left -= w.size()
	}
	for _, w := range windows {
		w.limit = limit
		w.trim()
	}
}
