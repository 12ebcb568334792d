// One run's data, as page_data.go wrote it, and questions about it.

async function loadData() {
  const packed = Uint8Array.from(atob($('data').textContent), c => c.charCodeAt(0));
  const data = await new Response(new Blob([packed]).stream().pipeThrough(new DecompressionStream('gzip'))).json();
  data.runs = data.runs.map(raw => new Run(raw, data.columns));
  return data;
}

const FATES = ['first copy', 'spare copy', 'lost copy'];

class Run {
  constructor(raw, columns) {
    Object.assign(this, {nodes: [], events: [], outages: [], warnings: [], notes: []}, raw);
    this.columns = new Map(columns.map((c, i) => [c.key, this.series[i]]));
    this.textNumbers = new Map(this.texts.map((text, i) => [text, i]));
    for (const node of this.nodes) {
      node.states = (node.states ?? []).map(s => ({links: [], roles: [], topics: [], filters: [], ...s}));
    }
    this.events = this.events.map(event => readEvent(event, this)).sort((a, b) => a.number - b.number);
    this.outages = this.outages.map(([node, from, until]) =>
      ({node, interval: from, from: this.secondsOf(from), until: until < 0 ? Infinity : this.secondsOf(until)}));
    this.places = fitPlaces(this.nodes);
  }

  frameAt(seconds) {
    return Math.max(0, lastAtMost(this.frames, seconds, f => f.seconds));
  }

  frameOf(interval) {
    return this.frames[lastAtMost(this.frames, interval, f => f.first)];
  }

  // secondsOf gives the end of an interval. Within a frame that spans several, it
  // takes them to be equally long.
  secondsOf(interval) {
    const i = lastAtMost(this.frames, interval, f => f.first), {first, last, seconds} = this.frames[i];
    return seconds - (last - interval) * (seconds - (this.frames[i - 1]?.seconds ?? 0)) / (last - first + 1);
  }

  // stateAt gives a node's state in a frame: its last one, with gone set, if
  // it has left, and null if it has yet to join.
  stateAt(node, frame) {
    const states = this.nodes[node].states, i = lastAtMost(states, frame, s => s.frame);
    if (i < 0) return null;
    return states[i].gone ? {...states[i - 1], gone: true} : states[i];
  }

  // topics maps each topic to the number of nodes that ever subscribed to it.
  topics() {
    const counts = new Map();
    for (const node of this.nodes) {
      const subscribed = new Set(), served = new Set();
      for (const state of node.states) {
        state.topics.forEach(topic => subscribed.add(topic));
        state.links.forEach(link => served.add(link[2]));
        state.roles.forEach(role => served.add(role[1]));
      }
      for (const topic of new Set([...subscribed, ...served])) {
        if (topic) counts.set(this.texts[topic], (counts.get(this.texts[topic]) ?? 0) + subscribed.has(topic));
      }
    }
    return counts;
  }

  // total sums a node's counter from the start to a frame.
  total(node, measure, frame) {
    return this.frames.slice(0, frame + 1).reduce((sum, f) => sum + f.values[measure][node], 0);
  }
}

// A first copy is late if it took LATE_SECONDS, and more than the recording's
// intervals can blur.
const LATE_SECONDS = 1;

function readEvent(raw, run) {
  const seconds = run.secondsOf(raw.interval);
  const copies = (raw.copies ?? []).map(([from, to, hop, fate, interval]) => {
    const after = run.secondsOf(interval) - seconds, first = fate === 0;
    const late = first && after >= LATE_SECONDS && interval > raw.interval + 1;
    return {from, to, hop, first, after, kind: late ? 'late copy' : FATES[fate]};
  });
  const visits = (raw.visits ?? []).map(([node, hop, copies, owed, delivered, deliveries, filter]) =>
    ({node, hop, copies, owed, delivered, deliveries, filter: run.texts[filter]}));
  return {
    ...raw, seconds, copies, visits,
    hops: copies.reduce((most, c) => Math.max(most, c.hop), 0),
    owed: visits.reduce((sum, v) => sum + v.owed, 0),
    missed: visits.reduce((sum, v) => sum + v.owed - v.delivered, 0),
  };
}

// scaleOf maps a measure to 0..1, alike for all frames and runs, so that they
// can be compared. Counts go by their square root, as a few hubs dwarf the rest.
function scaleOf(data, measure) {
  let low = Infinity, high = 0;
  for (const run of data.runs) {
    for (const frame of run.frames) {
      for (const value of frame.values[measure]) {
        if (value > 0) [low, high] = [Math.min(low, value), Math.max(high, value)];
      }
    }
  }
  const linear = ['closeness', 'eccentricity'].includes(data.measures[measure].key);
  if (!linear || low >= high) low = 0;
  const share = value => clamp((value - low) / (high - low || 1), 0, 1) ** (linear ? 1 : .5);
  return {measure, label: data.measures[measure].label, low, high, share};
}

