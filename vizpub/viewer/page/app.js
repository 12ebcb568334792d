// The state of the page, its controls, and the loop that animates it.

const HOP_MS = 650;
const PLAY_MS = 30000; // the longest that playing a whole run takes

class App {
  constructor(data) {
    this.data = data;
    this.times = [...new Set(data.runs.flatMap(run => run.frames.map(f => f.seconds)))].sort((a, b) => a - b);
    this.end = this.times.at(-1);
    this.view = {seconds: 0, topic: null, colour: null, size: null, rings: true, hidden: new Set(), hop: 0};
    this.panes = data.runs.map((run, i) => new Pane(this, run, data.runs.length > 1 && RUN_STROKES[i]));
    this.charts = FIRST_CHARTS.map(key => new Chart(this, key));
    this.list = new EventList(this);
    $('panes').classList.toggle('pair', this.panes.length > 1);
    fill($('panes'), this.panes.map(p => p.element));
    fill($('charts'), this.charts.map(c => c.element));
    fill($('notes'), data.runs.map(run => run.notes.length && el('p', {}, data.runs.length > 1 && el('b', {}, `${run.title}: `), run.notes.join(' '))));
    this.wireChoices();
    this.wireTime();
    this.list.update();
    // The middle shows the overlay at work: it starts empty, and may end so.
    this.seek(this.times[this.times.length >> 1]);
    const opening = openingEvent(data.runs);
    if (opening) {
      this.list.show(this.panes[opening.pane]);
      this.follow(opening.event, this.panes[opening.pane]);
      this.showHop(this.hops, false);
      this.list.reveal();
    }
    const resized = new ResizeObserver(() => this.redraw());
    this.panes.forEach(p => resized.observe(p.canvas));
  }

  wireChoices() {
    const {data, view} = this, counts = new Map();
    for (const run of data.runs) run.topics().forEach((n, topic) => counts.set(topic, Math.max(n, counts.get(topic) ?? 0)));
    const topics = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a) || a.localeCompare(b));
    $('topic').append(new Option('All topics', -1));
    topics.forEach((topic, i) => $('topic').append(new Option(`${topic} (${counts.get(topic)})`, i)));
    $('topic').onchange = () => {
      view.topic = topics[$('topic').value] ?? null;
      this.list.update();
      this.follow(null);
    };
    for (const [id, plain] of [['colour', 'By role'], ['size', 'All alike']]) {
      fill($(id), new Option(plain, ''), data.measures.map(m => new Option(m.label, m.key)));
      const choose = () => { view[id] = $(id).value ? scaleOf(data, data.measures.findIndex(m => m.key === $(id).value)) : null; };
      $(id).onchange = () => { choose(); this.update(); };
      choose();
    }
    $('rings').checked = view.rings;
    $('rings').onchange = () => { view.rings = $('rings').checked; this.update(); };
    $('find').oninput = () => this.find($('find').value.trim().toLowerCase());
  }

  wireTime() {
    $('scrub').max = this.times.length - 1;
    $('scrub').oninput = () => this.scrubTo(this.times[$('scrub').value]);
    $('play').onclick = () => this.play(!this.playing);
    $('hop').oninput = $('hop').onfocus = () => this.showHop(Number($('hop').value), false);
    $('replay').onclick = () => this.showHop(0, true);
    $('leave').onclick = () => this.follow(null);
    document.onkeydown = e => {
      if (e.key === 'Escape') this.follow(null);
      if (e.key === ' ' && e.target === document.body) {
        e.preventDefault();
        $(this.following ? 'replay' : 'play').click();
      }
    };
  }

  get following() { return this.panes.some(p => p.event); }

  seek(seconds) {
    this.step = Math.max(0, lastAtMost(this.times, seconds));
    this.view.seconds = this.times[this.step];
    $('scrub').value = this.step;
    this.update();
  }

  scrubTo(seconds) {
    this.play(false);
    if (this.following) this.follow(null);
    this.seek(seconds);
  }

  play(on) {
    this.playing = on;
    this.waited = 0;
    $('play').ariaLabel = on ? 'Pause' : 'Play';
    if (on && this.view.seconds === this.end) this.seek(this.times[0]);
    this.repaint();
  }

  // follow shows an event of one pane, and its twin in the other; null ends that.
  follow(event, pane) {
    for (const p of this.panes) {
      p.event = event && (p === pane ? event : twinOf(event, p.run));
      p.resetCamera();
    }
    this.play(false);
    this.hops = Math.max(...this.panes.map(p => p.event?.hops ?? 0));
    $('hop').max = this.hops;
    $('hops').hidden = !event;
    $('timeline').hidden = Boolean(event);
    document.body.classList.toggle('following', Boolean(event));
    this.list.mark();
    this.showHop(0, Boolean(event));
    this.seek(event ? pane.run.frameOf(event.interval).seconds : this.view.seconds);
  }

  showHop(hop, travelling) {
    this.view.hop = Math.min(hop, this.hops);
    this.travelling = travelling && hop < this.hops;
    $('hop').value = Math.floor(this.view.hop);
    fill($('hop-label'), 'Hop ', el('b', {}, `${Math.floor(this.view.hop)}`), ` of ${this.hops}`);
    this.repaint();
  }

  // select picks a node in one pane, and the node of that ID in the other.
  select(pane, node) {
    const id = pane.run.nodes[node]?.id;
    for (const p of this.panes) {
      const same = p.run.nodes.findIndex(n => n.id === id);
      p.selected = p === pane ? node : same < 0 ? null : same;
    }
    this.inspected = node === null ? null : pane;
    this.update();
  }

  find(text) {
    for (const test of [n => n.label.toLowerCase() === text, n => `${n.label} ${n.id}`.toLowerCase().includes(text)]) {
      for (const pane of this.panes) {
        const node = pane.run.nodes.findIndex(test);
        if (text && node >= 0) return this.select(pane, node);
      }
    }
    this.select(this.panes[0], null);
  }

  toggleKind(kind) {
    if (!this.view.hidden.delete(kind)) this.view.hidden.add(kind);
    this.update();
  }

  // update brings everything in line with the view.
  update() {
    this.panes.forEach(p => p.update());
    const {run, frame} = this.panes[0], {first, last} = run.frames[frame];
    const intervals = first === last ? `interval ${last}` : `intervals ${first}–${last}`;
    fill($('clock'), el('b', {}, formatTime(this.view.seconds)), this.panes.length === 1 && el('span', {}, ` · ${intervals}`));
    fill($('node'), nodePanel(this, this.inspected));
    this.redraw();
  }

  redraw() {
    this.charts.forEach(c => c.paint());
    paintTroubles($('marks'), this.data.runs, this.times);
    this.repaint();
  }

  // repaint asks for one more turn of the loop, which rests when nothing moves.
  repaint() {
    document.body.ariaBusy = true;
    this.turn ??= requestAnimationFrame(now => this.animate(now));
  }

  animate(now) {
    const ms = Math.min(now - (this.before ?? now), 500);
    this.turn = null;
    if (this.travelling) this.showHop(this.view.hop + ms / Math.min(HOP_MS, PLAY_MS / this.hops), true);
    if (this.playing) this.playOn(ms);
    if (this.panes.filter(p => p.advance(ms)).length || this.playing) this.repaint();
    this.panes.forEach(p => p.paint());
    this.before = this.turn === null ? null : now;
    document.body.ariaBusy = this.turn !== null;
  }

  playOn(ms) {
    const pause = Math.min(400, PLAY_MS / this.times.length), steps = Math.floor((this.waited += ms) / pause);
    this.waited -= steps * pause;
    if (steps) this.seek(this.times[this.step + steps] ?? this.end);
    if (this.view.seconds === this.end) this.play(false);
  }
}

// The page's state is open to the console and to tests.
window.vizpub = new App(await loadData());
