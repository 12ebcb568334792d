// Where nodes go. Places are [x, y] within -1..1.

// fitPlaces scales the layout that the export computed. It also spreads the
// nodes towards an even disc, or a few strays would shrink the rest to a knot.
function fitPlaces(nodes) {
  const [cx, cy] = ['x', 'y'].map(axis => nodes.map(n => n[axis]).sort((a, b) => a - b)[nodes.length >> 1] + .1);
  const polar = nodes.map((n, node) => ({node, far: Math.hypot(n.x - cx, n.y - cy), angle: Math.atan2(n.y - cy, n.x - cx)}));
  polar.sort((a, b) => a.far - b.far);
  return new Map(polar.map(({node, far, angle}, rank) => {
    const radius = .2 * far / polar.at(-1).far + .8 * Math.sqrt((rank + .5) / nodes.length);
    return [node, [radius * Math.cos(angle), radius * Math.sin(angle)]];
  }));
}

// ringPlaces draws a forest with each node on the ring of its depth, and each
// branch in a wedge as wide as its leaves. A node's parent must have a smaller
// depth; those without one hang from the centre.
function ringPlaces(depths, parents) {
  const order = [...depths.keys()].sort((a, b) => depths.get(a) - depths.get(b) || a - b);
  const outermost = Math.max(1, depths.get(order.at(-1)) ?? 0);
  const centre = {leaves: 0, next: 0}, wedges = new Map(order.map(node => [node, {leaves: 0}]));
  const above = node => wedges.get(parents.get(node)) ?? centre;
  for (const node of order.toReversed()) above(node).leaves += wedges.get(node).leaves ||= 1;
  const places = new Map();
  for (const node of order) {
    const wedge = wedges.get(node), radius = depths.get(node) / outermost;
    wedge.next = above(node).next;
    above(node).next += wedge.leaves;
    const angle = 2 * Math.PI * (wedge.next + wedge.leaves / 2) / centre.leaves;
    places.set(node, [radius * Math.sin(angle), -radius * Math.cos(angle)]);
  }
  return {places, rings: outermost};
}

// topicPlaces grows a tree from the rendezvous, or else from the busiest node.
// Backups and shortcuts count only for a node that nothing else reaches, and
// parts cut off from the root start on the second ring.
function topicPlaces(nodes, links, roots) {
  const around = new Map(nodes.map(node => [node, []])), depths = new Map(), parents = new Map();
  for (const {from, to, kind} of links) {
    const spare = kind === 'backup' || kind === 'shortcut';
    around.get(from).push({peer: to, spare});
    around.get(to).push({peer: from, spare});
  }
  const grow = (queue, spares) => {
    for (const node of queue) {
      for (const {peer, spare} of around.get(node)) {
        if (depths.has(peer) || spare && !spares) continue;
        depths.set(peer, depths.get(node) + 1);
        parents.set(peer, node);
        queue.push(peer);
      }
    }
  };
  const busiest = nodes.filter(node => around.get(node).length).sort((a, b) => around.get(b).length - around.get(a).length);
  if (!roots.length) roots = busiest.slice(0, 1);
  roots.forEach(root => depths.set(root, roots.length > 1 ? 1 : 0));
  grow([...roots], false);
  grow([...depths.keys()], true);
  for (const node of busiest) {
    if (depths.has(node)) continue;
    depths.set(node, 2);
    grow([node], true);
  }
  const outermost = [...depths.values()].reduce((a, b) => Math.max(a, b), 1);
  nodes.forEach(node => depths.has(node) || depths.set(node, outermost));
  return ringPlaces(depths, parents);
}

// eventPlaces puts each node on the ring of its first copy's hop, and those
// that no copy reached on one ring more, near whoever tried.
function eventPlaces(event) {
  const beyond = event.visits.reduce((most, v) => Math.max(most, v.hop), 0) + 1;
  const depths = new Map(event.visits.map(v => [v.node, v.hop < 0 ? beyond : v.hop])), parents = new Map();
  for (const c of event.copies) {
    if (!parents.has(c.to) && c.kind !== 'duplicate' && depths.get(c.from) < depths.get(c.to)) parents.set(c.to, c.from);
  }
  return {...ringPlaces(depths, parents), beyond};
}

