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
    const kind = state.gone ? 'crashed or stopped' : role ?? (subscribed ? 'subscriber' : linked.has(node) ? 'relay' : 'idle');
    nodes.push({
      node, kind, mark: ROLE_MARKS.get(kind) ?? MARKS[kind],
      colour: view.colour ? ramp(view.colour.share(values[view.colour.measure][node])) : subscribed ? COLOUR.blue : COLOUR.grey,
      size: view.size ? .6 + 1.3 * view.size.share(values[view.size.measure][node]) : 1,
      label: (state.gone || subscribed || kind === 'rendezvous') && run.nodes[node].label,
      detail: kind === 'rendezvous' ? `rendezvous of ${rootedTopics(run, state)}` : state.filters.length === 1 && run.texts[state.filters[0]],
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
  const {outages, roots} = plotOf(run, event), down = new Map(outages.map(o => [o.node, o]));
  const absent = [...down.keys()].filter(node => !event.visits.some(v => v.node === node));
  const visits = [...event.visits, ...absent.map(node => ({node, hop: -1}))];
  const nodes = visits.map(v => {
    const author = v.node === event.author, missed = v.delivered < v.owed, outage = down.get(v.node), rooted = roots.get(v.node);
    const kind = missed ? 'missed it' : author ? 'publisher' : outage && !rooted && !v.deliveries ? 'crashed or stopped'
      : rooted ? 'rendezvous' : v.deliveries ? 'got it' : v.copies ? 'relay or backup' : 'not reached';
    const detail = [rooted && `rendezvous of ${named(rooted)}`, outage && !rooted && `down at ${formatTime(outage.from)}`,
      v.owed && !rooted && !author && v.filter].filter(Boolean).join(' · ');
    return {
      node: v.node, kind, mark: ROLE_MARKS.get(kind) ?? MARKS[kind], size: v.deliveries ? 1 : .8, colour: v.deliveries ? COLOUR.blue : COLOUR.grey,
      hop: v.hop < 0 ? event.hops : v.hop, crashed: Boolean(outage), detail, label: (author || detail || v.owed > 0) && run.nodes[v.node].label,
    };
  });
  const scene = {nodes, links: event.copies, event, places: run.places, crowd: run.nodes.length};
  if (view.rings) return {...scene, crowd: nodes.length, ...eventPlaces(visits, event.copies)};
  const involved = new Set(visits.map(v => v.node));
  const others = run.nodes.map((_, node) => ({node, mark: MARKS.waiting, size: .5})).filter(n => !involved.has(n.node));
  return {...scene, nodes: [...others, ...nodes]};
}

