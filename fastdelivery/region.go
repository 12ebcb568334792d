package fastdelivery

import (
	"cmp"
	"slices"
	"sort"
	"time"
)

// region is the members of a group that are near one another.
type region struct {
	group   *Group
	name    string
	members []*member // by capacity, strongest first, and then oldest first
	helpers []*helper
	touched bool
}

func (g *Group) regionNamed(name string) *region {
	r := g.regions.Get(name)
	if r == nil {
		r = &region{group: g, name: name}
		g.regions.Set(name, r)
	}
	return r
}

func (r *region) add(m *member) {
	at := sort.Search(len(r.members), func(i int) bool { return r.members[i].capacity < m.capacity })
	r.members, m.region = slices.Insert(r.members, at, m), r
	r.touch()
}

func (r *region) remove(m *member) {
	if r.members = slices.DeleteFunc(r.members, func(o *member) bool { return o == m }); len(r.members) == 0 {
		r.group.regions.Delete(r.name)
	}
	r.touch()
}

// touch has balance called at the end of the turn.
func (r *region) touch() {
	if !r.touched {
		r.touched = true
		r.group.service.unbalanced = append(r.group.service.unbalanced, r)
	}
}

// balance recruits, releases and fills helpers. One is released only if half the
// limit would then do, so that a region at the limit doesn't do both by turns.
func (r *region) balance() {
	defer func() { r.touched = false }()
	if r.group.closed() {
		return
	}
	now, limit := r.group.service.peer.Now(), r.group.service.config.RegionLimit
	for r.uncovered() > limit {
		m := r.strongest(now)
		if m == nil {
			break
		}
		r.group.recruit(m)
	}
	for len(r.helpers) > 0 {
		weakest := slices.MinFunc(r.helpers, func(a, b *helper) int {
			return cmp.Or(a.member.capacity-b.member.capacity, a.children.Len()-b.children.Len())
		})
		if r.uncovered()+1+weakest.member.capacity > limit/2 {
			break
		}
		weakest.dismiss()
	}
	r.delegate(now)
}

// uncovered is the number of members left to the publisher when the helpers are
// full. It is negative if they have room to spare.
func (r *region) uncovered() int {
	n := len(r.members)
	for _, h := range r.helpers {
		n -= 1 + h.member.capacity
	}
	return n
}

// strongest returns the member to recruit next, or nil.
func (r *region) strongest(now time.Time) *member {
	for _, m := range r.members {
		if m.capacity == 0 {
			break
		}
		if m.asHelper.over(now) && !r.group.helpers.Has(m.peer) {
			return m
		}
	}
	return nil
}

// delegate hands members to helpers. Only one that is up to date is moved, since
// a helper has no events from before an assignment.
func (r *region) delegate(now time.Time) {
	if len(r.helpers) == 0 {
		return
	}
	for _, m := range r.members {
		if m.stream == nil || m.stream.state != live {
			continue
		}
		switch {
		case m.via != nil:
			if m.reached && m.via.confirmed >= m.roster {
				m.via.handOver(m)
			}
		case !m.asChild.over(now):
		case m.helps != nil:
			m.helps.assign(m)
		default:
			if i := slices.IndexFunc(r.helpers, (*helper).hasRoom); i >= 0 {
				r.helpers[i].assign(m)
			}
		}
	}
}
