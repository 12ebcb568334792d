// A scene is what a pane shows: nodes with their marks, links with their
// kinds, and a place for each node.

function overlayScene(run, frame, view) {
  const topic = view.topic === null ? null : run.textNumbers.get(view.topic) ?? -1;
  const states = run.nodes.map((_, node) => run.stateAt(node, frame));
  const links = linksOf(run, states, topic);
  const linked = new Set(links.flatMap(l => [l.from, l.to]));
  const values = run.frames[frame].values, nodes = [];
  states.forEach((state, node) => {
    if (!state) return;
    const roles = state.roles.filter(r => topic === null || r[1] === topic).map(r => run.texts[r[0]]);
    const subscribed = topic === null ? state.filters.length > 0 : state.topics.includes(topic);
    if (topic !== null && !subscribed && !roles.length && !linked.has(node)) return;
    const role = [...ROLE_MARKS.keys()].find(r => roles.includes(r));
    const kind = state.gone ? 'gone' : role ?? (subscribed ? 'subscriber' : linked.has(node) ? 'relay' : 'idle');
    nodes.push({
      node, kind, mark: ROLE_MARKS.get(kind) ?? MARKS[kind],
      colour: ramp(view.colour.share(values[view.colour.measure][node])),
      size: view.size ? .6 + 1.3 * view.size.share(values[view.size.measure][node]) : 1,
      label: kind === 'rendezvous' && (topic === null ? rootedTopics(run, state) : run.nodes[node].label),
    });
  });
  const scene = {nodes, links, places: run.places, crowd: run.nodes.length};
  if (topic === null || !view.rings) return scene;
  const roots = nodes.filter(n => n.kind === 'rendezvous').map(n => n.node);
  return {...scene, crowd: nodes.length, ...topicPlaces(nodes.map(n => n.node), links, roots)};
}

function rootedTopics(run, state) {
  const topics = state.roles.filter(r => run.texts[r[0]] === 'rendezvous').map(r => run.texts[r[1]]);
  return topics.length > 2 ? `${topics[0]} +${topics.length - 1}` : topics.join(', ');
}

// linksOf gives one link for each pair of live nodes and kind. Under a topic,
// a link of no topic counts if both its ends subscribe.
function linksOf(run, states, topic) {
  const links = new Map();
  states.forEach((state, from) => {
    if (!state || state.gone) return;
    for (const [to, kindText, linkTopic] of state.links) {
      if (!states[to] || states[to].gone) continue;
      const serves = topic === null || linkTopic === topic || !linkTopic && state.topics.includes(topic) && states[to].topics.includes(topic);
      if (!serves) continue;
      const name = run.texts[kindText], kind = name === 'parent' || name === 'child' ? 'tree' : name || 'link';
      links.set(`${Math.min(from, to)} ${Math.max(from, to)} ${kind}`, {from, to, kind});
    }
  });
  return [...links.values()];
}

// In an event's scene, nodes and links have the hop at which they appear.
function eventScene(run, event, view) {
  const nodes = event.visits.map(v => {
    const author = v.node === event.author, missed = v.delivered < v.owed;
    const kind = missed ? 'missed' : author ? 'author' : v.deliveries ? 'delivered' : v.copies ? 'relayed' : 'unreached';
    return {
      node: v.node, kind, mark: MARKS[kind], size: v.deliveries ? 1 : .8,
      hop: v.hop < 0 ? event.hops : v.hop,
      label: (author || missed) && run.nodes[v.node].label,
    };
  });
  const scene = {nodes, links: event.copies, event, places: run.places, crowd: run.nodes.length};
  if (view.rings) return {...scene, crowd: nodes.length, ...eventPlaces(event)};
  const involved = new Set(event.visits.map(v => v.node));
  const others = run.nodes.map((_, node) => ({node, mark: MARKS.waiting, size: .5})).filter(n => !involved.has(n.node));
  return {...scene, nodes: [...others, ...nodes]};
}

