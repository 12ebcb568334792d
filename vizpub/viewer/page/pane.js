// A pane shows one run: its heading, a canvas that pans and zooms, a legend.

const GLIDE_MS = matchMedia('(prefers-reduced-motion: reduce)').matches ? 1 : 450;

const LABEL_ROOM = 90;

class Pane {
  constructor(app, run, stroke) {
    Object.assign(this, {app, run, event: null, selected: null, zoom: 1, pan: [0, 0]});
    this.from = this.places = new Map();
    this.canvas = el('canvas', {role: 'img', ariaLabel: `The overlay of ${run.title}`});
    this.legend = el('div', {className: 'legend'});
    this.story = el('ol', {className: 'story'});
    this.element = el('section', {className: 'pane'}, this.heading(stroke),
      run.warnings.length && el('p', {className: 'warning', role: 'alert'}, run.warnings.map(w => `Warning: ${w}\n`)),
      this.story, el('div', {className: 'stage'}, this.canvas), this.legend);
    this.listen();
  }

  heading(stroke) {
    const run = this.run, missed = run.expected - run.delivered;
    const figure = (key, value, label, bad) => el('span', {className: bad ? 'bad' : ''}, el('b', {className: key}, formatCount(value)), ` ${label}`);
    return el('div', {className: 'heading'}, el('h2', {}, stroke && strokeSwatch(stroke), run.title),
      figure('nodes', run.reporting, run.reporting === 1 ? 'node' : 'nodes'),
      figure('events', run.eventCount, run.eventCount === 1 ? 'event' : 'events'),
      run.outages.length > 0 && figure('crashes', run.outages.length, run.outages.length === 1 ? 'crash or stop' : 'crashes or stops'),
      figure('expected', run.expected, 'deliveries owed'), figure('delivered', run.delivered, 'made'), figure('missing', missed, 'missed', missed));
  }

  // update builds the scene anew, and lets the nodes glide if they must move.
  update() {
    const view = this.app.view;
    this.frame = this.run.frameAt(view.seconds);
    this.scene = this.event ? eventScene(this.run, this.event, view) : overlayScene(this.run, this.frame, view);
    if (this.scene.places !== this.places) {
      this.from = new Map([...this.places.keys()].map(node => [node, this.place(node)]));
      this.places = this.scene.places;
      this.glide = this.from.size ? 0 : 1;
    }
    fill(this.story, this.event && storyOf(this.run, this.event));
    fill(this.legend, legendOf(this.scene, view, kind => this.app.toggleKind(kind)));
  }

  // advance reports whether the nodes moved.
  advance(ms) {
    const moving = this.glide < 1;
    this.glide = Math.min(1, this.glide + ms / GLIDE_MS);
    return moving;
  }

  place(node) {
    const to = this.places.get(node), from = this.from.get(node) ?? to, left = (1 - this.glide) ** 3;
    return [to[0] + (from[0] - to[0]) * left, to[1] + (from[1] - to[1]) * left];
  }

  camera() {
    const {clientWidth: width, clientHeight: height} = this.canvas;
    const across = Math.max(10, width / 2 - 52), down = Math.max(10, height / 2 - 26);
    // Columns take the whole width, but for the labels to the right of the last.
    const {columns} = this.scene, margin = columns ? Math.min(LABEL_ROOM, width / 7) : 0;
    const rx = (columns ? Math.min(across - margin, 130 * columns) : Math.min(across, 1.7 * down)) * this.zoom;
    const ry = (columns ? down - 8 : Math.min(down, 1.3 * across)) * this.zoom;
    const project = ([x, y]) => [width / 2 - margin + this.pan[0] + x * rx, height / 2 + this.pan[1] + y * ry];
    const room = columns ? ry / this.scene.rows : this.scene.rings ? 1.5 * (rx + ry) / this.scene.crowd : .27 * Math.sqrt(rx * ry / this.scene.crowd);
    return {project, point: node => project(this.place(node)), unit: clamp(room, this.scene.rings ? 2.6 : 2, 7), hop: this.app.view.hop};
  }

  paint() {
    paintScene(context(this.canvas), this.scene, this.camera(),
      {hidden: this.app.view.hidden, selected: this.selected, selectedLabel: this.run.nodes[this.selected]?.label});
  }

  nodeAt({offsetX, offsetY}) {
    const {point} = this.camera();
    let best = null, least = 14;
    for (const n of this.scene.nodes) {
      const [x, y] = point(n.node), distance = Math.hypot(x - offsetX, y - offsetY);
      if (distance < least) [best, least] = [n, distance];
    }
    return best;
  }

  resetCamera() {
    this.zoom = 1;
    this.pan = [0, 0];
    this.app.repaint();
  }

  listen() {
    const canvas = this.canvas;
    let drag = null;
    canvas.onpointerdown = e => {
      canvas.setPointerCapture(e.pointerId);
      drag = {x: e.clientX, y: e.clientY, pan: this.pan, moved: false};
    };
    canvas.onpointermove = e => {
      if (!drag) return this.hover(e);
      drag.moved ||= Math.hypot(e.clientX - drag.x, e.clientY - drag.y) > 4;
      if (drag.moved) this.pan = [drag.pan[0] + e.clientX - drag.x, drag.pan[1] + e.clientY - drag.y];
      this.app.repaint();
    };
    canvas.onpointerup = e => {
      if (drag && !drag.moved) this.app.select(this, this.nodeAt(e)?.node ?? null);
      drag = null;
    };
    canvas.onpointercancel = () => { drag = null; };
    canvas.onpointerleave = () => { $('tip').hidden = true; };
    canvas.ondblclick = () => this.resetCamera();
    canvas.addEventListener('wheel', e => this.wheel(e), {passive: false});
  }

  // wheel zooms about the pointer.
  wheel(e) {
    e.preventDefault();
    const zoom = clamp(this.zoom * Math.exp(-e.deltaY * (e.deltaMode ? .05 : .002)), .5, 40);
    const pointer = [e.offsetX - this.canvas.clientWidth / 2, e.offsetY - this.canvas.clientHeight / 2];
    this.pan = pointer.map((p, axis) => p - (p - this.pan[axis]) * zoom / this.zoom);
    this.zoom = zoom;
    this.app.repaint();
  }

  hover(e) {
    const n = this.nodeAt(e), tip = $('tip'), colour = this.app.view.colour;
    tip.hidden = !n;
    this.canvas.style.cursor = n ? 'pointer' : '';
    if (!n) return;
    fill(tip, el('b', {}, this.run.nodes[n.node].label), n.kind && ` · ${n.kind}`,
      n.detail && el('div', {className: 'dim'}, n.detail),
      !this.event && colour && el('div', {className: 'dim'}, `${colour.label} ${formatNumber(this.run.frames[this.frame].values[colour.measure][n.node])}`));
    tip.style.left = `${Math.min(e.clientX + 14, innerWidth - tip.offsetWidth - 4)}px`;
    tip.style.top = `${e.clientY + 14}px`;
  }
}

