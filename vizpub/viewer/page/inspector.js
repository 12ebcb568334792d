// The panel of the selected node.

const MOST_CHIPS = 40;

function chips(title, items) {
  if (!items.length) return null;
  const rest = items.length - MOST_CHIPS;
  return [el('h3', {}, title), el('div', {className: 'chips'}, items.slice(0, MOST_CHIPS), rest > 0 && el('span', {className: 'dim'}, `${rest} more`))];
}

function panelTitle(title, close) {
  return el('h2', {}, title, el('button', {ariaLabel: 'Close', onclick: close}, '×'));
}

function tableRow(label, ...values) {
  return el('tr', {}, el('th', {}, label), values.map(value => el('td', {}, formatNumber(value))));
}

function nodePanel(app, pane) {
  if (!pane) return el('p', {className: 'dim'}, 'A rendezvous is the node that collects the events of a topic and passes them on. Click a node for its filters and counters. Drag to pan, scroll to zoom, double-click to reset.');
  const {run, frame, selected} = pane, node = run.nodes[selected], state = run.stateAt(selected, frame);
  const text = number => run.texts[number];
  return [
    panelTitle(node.label, () => app.select(pane, null)),
    node.id !== node.label && el('p', {className: 'id'}, node.id),
    app.panes.length > 1 && el('p', {className: 'dim'}, `in ${run.title}`),
    (!state || state.gone) && el('p', {className: 'bad'}, state ? 'Crashed or stopped at this time. Its last state:' : 'Not in the overlay at this time.'),
    pane.event && visitLine(pane.event, selected),
    state && chips('Filters', state.filters.map(filter => el('code', {}, text(filter)))),
    state && chips('Roles', state.roles.map(([kind, topic]) => el('span', {}, text(kind), el('span', {className: 'dim'}, ` ${text(topic)}`)))),
    measureTables(app.data, run, frame, selected),
    state && chips('Neighbours', state.links.map(([peer, kind, topic]) =>
      el('button', {onclick: () => app.select(pane, peer)}, run.nodes[peer].label, el('span', {className: 'dim'}, ` ${text(kind)} ${text(topic)}`)))),
  ];
}

function visitLine(event, node) {
  const v = event.visits.find(visit => visit.node === node);
  if (!v) return el('p', {className: 'dim'}, 'No part in this event.');
  const came = node === event.author ? 'Published this event' : v.hop < 0 ? 'No copy came' : `First copy at hop ${v.hop}, ${v.copies} in all`;
  return el('p', {className: v.delivered < v.owed ? 'bad' : ''}, `${came}; ${v.owed ? `${v.delivered} of ${v.owed} owed delivered` : 'none owed'}.`);
}

function measureTables({measures, firstCounter}, run, frame, node) {
  const {values, first, last} = run.frames[frame];
  const rows = measures.map(({label}, m) =>
    m < firstCounter ? tableRow(label, values[m][node]) : tableRow(label, values[m][node], run.total(node, m, frame)));
  const head = el('tr', {}, el('th'), el('th', {}, first === last ? 'now' : `last ${last - first + 1}`), el('th', {}, 'so far'));
  return [
    el('h3', {}, 'Counters'), el('table', {}, head, rows.slice(firstCounter)),
    el('h3', {}, 'Place in the graph'), el('table', {}, rows.slice(0, firstCounter)),
  ];
}

