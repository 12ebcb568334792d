// The story of an event in words: who published it, who wanted it, which way it
// went, what crashed, and how it ended.

// A rendezvous that went down this long before an event is still part of its story.
const AFTERMATH_SECONDS = 8;
const MOST_NAMED = 3;

const counted = (n, noun, nouns = `${noun}s`) => `${formatCount(n)} ${n === 1 ? noun : nouns}`;

function named(items) {
  const shown = items.length > MOST_NAMED ? [...items.slice(0, MOST_NAMED - 1), counted(items.length - MOST_NAMED + 1, 'other')] : items;
  return new Intl.ListFormat('en-GB').format(shown);
}

// rootOf gives those of an event's topics and attributes whose rendezvous a node was in an interval.
function rootOf(run, node, interval, event) {
  const names = new Set([...event.topics, ...event.attributes.split('/').map(part => part.split(/[=<>[(]/)[0])]);
  const roles = run.stateAt(node, lastAtMost(run.frames, interval, f => f.first))?.roles ?? [];
  return roles.filter(([kind, topic]) => run.texts[kind] === 'rendezvous' && names.has(run.texts[topic])).map(r => run.texts[r[1]]);
}

// plotOf finds the outages that bear on an event, and the rendezvous that it went through.
function plotOf(run, event) {
  if (event.plot) return event.plot;
  const visits = new Map(event.visits.map(v => [v.node, v])), firsts = event.copies.filter(c => c.first);
  const took = firsts.reduce((most, c) => Math.max(most, c.after), 0);
  const lostAt = new Set(event.copies.filter(c => c.kind === 'lost copy').map(c => c.to));
  const hindered = new Set([...lostAt, ...firsts.filter(c => c.kind === 'late copy').map(c => c.to)]);
  const outages = [];
  for (const o of run.outages) {
    if (o.from > event.seconds + took + LATE_SECONDS || Math.min(o.until, o.from + AFTERMATH_SECONDS) < event.seconds - (lostAt.has(o.node) ? AFTERMATH_SECONDS : 0)) continue;
    const v = visits.get(o.node), troubled = hindered.has(o.node) || v?.delivered < v?.owed;
    const rooted = troubled || o.from <= event.seconds + took ? rootOf(run, o.node, o.interval, event) : [];
    if (troubled || rooted.length) outages.push({...o, rooted, wanted: v?.owed > 0});
  }
  const roots = new Map();
  for (const c of [{to: event.author, after: 0}, ...firsts].filter(c => c.to >= 0)) {
    const frame = run.frames[run.frameAt(event.seconds + c.after)], rooted = rootOf(run, c.to, frame.last, event);
    if (rooted.length) roots.set(c.to, rooted);
  }
  return event.plot = {outages, roots, took, lost: lostAt.size};
}

// openingEvent picks the story to open on: one that a crash bears on, which shows a
// loss if the run has any, and else a recovery.
function openingEvent(runs) {
  const asked = runs[0].events.find(e => e.id === runs[0].opening);
  if (asked) return {event: asked, pane: 0};
  const ids = runs.map(run => new Set(run.events.map(e => e.id)));
  let best = null;
  runs.forEach((run, pane) => {
    for (const event of run.events) {
      const {outages, lost} = plotOf(run, event);
      const marks = [event.author >= 0 && event.owed > 0, ids.every(all => all.has(event.id)), event.missed > 0, outages.length > 0,
        outages.some(o => o.rooted.length), lost > 0, event.missed < event.owed, outages.length === 1];
      const score = marks.reduce((sum, mark) => 2 * sum + mark, 0) + event.owed / (event.owed + 1);
      if (!best || score > best.score) best = {event, pane, score};
    }
  });
  return best;
}

function storyOf(run, event) {
  const plot = plotOf(run, event), label = node => run.nodes[node].label;
  const wanting = event.visits.filter(v => v.owed);
  const part = (title, className, ...text) => el('li', {className}, el('h3', {}, title), el('p', {}, text));
  const filters = [...new Set(wanting.map(v => v.filter).filter(Boolean))];
  return [
    part(`Event ${event.number}`, 'published', event.author < 0 ? 'A node that was not recorded' : el('b', {}, label(event.author)),
      ' published ', el('code', {}, event.attributes || event.id), ` at ${formatTime(event.seconds)}.`),
    part('Who wanted it', 'wanted', wanting.length ? el('b', {}, named(wanting.map(v => label(v.node)))) : 'Nobody',
      filters.length > 0 && [', with ', filters.length > 2 ? counted(event.owed, 'subscription') : filters.map((f, i) => [i > 0 && ' and ', el('code', {}, f)]).flat()], '.'),
    part('What crashed', plot.outages.length ? 'crashed' : '', crashText(plot, label)),
    part('Which way it went', 'route', routeText(event, plot, label)),
    part('How it ended', event.missed ? 'ended missed' : 'ended', endingText(event, plot, label)),
  ];
}

function crashText({outages}, label) {
  if (!outages.length) return 'Nothing on its way.';
  const sentences = outages.slice(0, 2).map(o => {
    const role = o.rooted.length ? `, the rendezvous of ${named(o.rooted)},` : o.wanted ? ', a subscriber,' : '';
    return [el('b', {}, label(o.node)), `${role} went down at ${formatTime(o.from)}${o.until < Infinity ? ` and was back at ${formatTime(o.until)}` : ''}. `];
  });
  return [...sentences.flat(), outages.length > 2 && `So did ${counted(outages.length - 2, 'other')}.`];
}

function routeText(event, {outages, roots}, label) {
  const lost = [...new Set(event.copies.filter(c => c.kind === 'lost copy').map(c => label(c.to)))];
  const hops = event.visits.reduce((most, v) => v.deliveries ? Math.max(most, v.hop) : most, 0);
  // Where a rendezvous crashed, the story is who did its work.
  const orphaned = outages.flatMap(o => o.rooted), heirs = [...roots].filter(([, topics]) => topics.some(t => orphaned.includes(t)));
  const ways = heirs.length
    ? heirs.map(([node]) => `${label(node)}, ${outages.some(o => o.node === node) ? 'once it was back' : 'which took over'}`)
    : [...roots].map(([node, topics]) => `${label(node)}, the rendezvous of ${named(topics)}`);
  return [
    lost.length > 0 && `A copy sent to ${named(lost)} was lost. `,
    ways.length > 0 && `The event went through ${ways.slice(0, 2).join(', and ')}. `,
    hops > 0 ? `The longest path had ${counted(hops, 'hop')}.` : 'It crossed no link to a subscriber.',
  ];
}

function endingText(event, {outages}, label) {
  if (!event.owed) return 'No delivery was owed.';
  const wanting = new Set(event.visits.filter(v => v.owed).map(v => v.node));
  const late = event.copies.filter(c => c.kind === 'late copy' && wanting.has(c.to)).sort((a, b) => b.after - a.after);
  const missed = event.visits.filter(v => v.delivered < v.owed).map(v => label(v.node));
  return [
    el('b', {}, `${formatCount(event.owed - event.missed)} of ${counted(event.owed, 'subscription')} got it`),
    !event.missed && outages.length ? ' all the same. ' : '. ',
    missed.length > 0 && `${named(missed)} never did. `,
    late.length > 0 && `${named(late.map(c => label(c.to)))} caught up ${late.length > 1 ? 'within' : 'after'} ${formatTime(Math.round(late[0].after * 10) / 10)}.`,
  ];
}
