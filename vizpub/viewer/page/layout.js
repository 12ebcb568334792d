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

// spreadForest gives each node a place from 0 to 1, so that each branch has a share
// as wide as its leaves. A node's parent must have a smaller depth; those without
// one hang from a common root.
function spreadForest(depths, parents) {
  const order = [...depths.keys()].sort((a, b) => depths.get(a) - depths.get(b) || a - b);
  const root = {leaves: 0, next: 0}, branches = new Map(order.map(node => [node, {leaves: 0}]));
  const above = node => branches.get(parents.get(node)) ?? root;
  for (const node of order.toReversed()) above(node).leaves += branches.get(node).leaves ||= 1;
  const spread = new Map();
  for (const node of order) {
    const branch = branches.get(node);
    branch.next = above(node).next;
    above(node).next += branch.leaves;
    spread.set(node, (branch.next + branch.leaves / 2) / root.leaves);
  }
  return {spread, leaves: root.leaves, deepest: Math.max(1, depths.get(order.at(-1)) ?? 0)};
}

// ringPlaces draws a forest with each node on the ring of its depth.
function ringPlaces(depths, {spread, deepest}) {
  const place = (radius, angle) => [radius * Math.sin(angle), -radius * Math.cos(angle)];
  return {places: new Map([...spread].map(([node, at]) => [node, place(depths.get(node) / deepest, 2 * Math.PI * at)])), rings: deepest};
}

// columnPlaces draws a forest from left to right, with a row for each leaf.
function columnPlaces(depths, {spread, leaves, deepest}) {
  return {places: new Map([...spread].map(([node, at]) => [node, [2 * depths.get(node) / deepest - 1, 2 * at - 1]])), columns: deepest, rows: leaves};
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
  return ringPlaces(depths, spreadForest(depths, parents));
}

const MOST_ROWS = 36;

// eventPlaces arranges nodes by the hop of their first copy: in columns, or in rings
// if they are too many. One that no copy reached stands a hop past whoever tried,
// or else beyond all others.
function eventPlaces(visits, copies) {
  const depths = new Map(visits.filter(v => v.hop >= 0).map(v => [v.node, v.hop])), parents = new Map();
  for (const c of copies) {
    if (!depths.has(c.to) && depths.has(c.from)) depths.set(c.to, depths.get(c.from) + 1);
    if ((c.first || !parents.has(c.to)) && c.kind !== 'spare copy' && depths.get(c.from) < depths.get(c.to)) parents.set(c.to, c.from);
  }
  const beyond = [...depths.values()].reduce((a, b) => Math.max(a, b), 0) + 1;
  visits.forEach(v => depths.has(v.node) || depths.set(v.node, beyond));
  const forest = spreadForest(depths, parents), inner = new Set(parents.values());
  return {...(forest.leaves > MOST_ROWS ? ringPlaces : columnPlaces)(depths, forest), beyond, inner};
}
