// Painting a scene on a canvas.

function polygon(ctx, x, y, corners, radius, inner = radius) {
  for (let i = 0; i < corners; i++) {
    const angle = 2 * Math.PI * i / corners, r = i % 2 ? inner : radius;
    ctx.lineTo(x + r * Math.sin(angle), y - r * Math.cos(angle));
  }
  ctx.closePath();
}

const SHAPES = {
  circle: (ctx, x, y, r) => ctx.arc(x, y, r, 0, 2 * Math.PI),
  square: (ctx, x, y, r) => ctx.rect(x - .9 * r, y - .9 * r, 1.8 * r, 1.8 * r),
  diamond: (ctx, x, y, r) => polygon(ctx, x, y, 4, 1.3 * r),
  triangle: (ctx, x, y, r) => polygon(ctx, x, y, 3, 1.4 * r),
  hexagon: (ctx, x, y, r) => polygon(ctx, x, y, 6, 1.15 * r),
  star: (ctx, x, y, r) => polygon(ctx, x, y, 10, 1.4 * r, .62 * r),
  barred(ctx, x, y, r) {
    SHAPES.circle(ctx, x, y, r);
    SHAPES.cross(ctx, x, y, .85 * r);
  },
  cross(ctx, x, y, r) {
    for (const side of [-.8 * r, .8 * r]) {
      ctx.moveTo(x - side, y - .8 * r);
      ctx.lineTo(x + side, y + .8 * r);
    }
  },
};

function paintMark(ctx, mark, x, y, r, colour) {
  colour = mark.colour ?? colour;
  ctx.beginPath();
  SHAPES[mark.shape](ctx, x, y, r);
  const open = mark.hollow || mark.shape === 'cross';
  ctx.fillStyle = open ? COLOUR.stage : colour;
  ctx.shadowColor = colour;
  ctx.shadowBlur = mark.glow ? 1.6 * r * devicePixelRatio : 0;
  ctx.fill();
  ctx.shadowBlur = 0;
  ctx.strokeStyle = open ? colour : mark.outline ?? COLOUR.stage;
  ctx.lineWidth = open || mark.outline ? clamp(r / 2.6, .9, mark.hollow || mark.outline ? 1.7 : 2.6) : Math.min(1, r / 5);
  ctx.stroke();
}

function useStroke(ctx, stroke, thin = 1) {
  ctx.strokeStyle = ctx.fillStyle = stroke.colour;
  ctx.lineWidth = stroke.width * thin;
  ctx.setLineDash(stroke.dash ?? []);
}

// traceLink adds a share of a link to the path, and returns where that ends
// and its direction there. A bent link is a quadratic curve.
function traceLink(path, [x0, y0], [x1, y1], bend = 0, share = 1) {
  const mix = (a, b) => a + (b - a) * share;
  const cx = (x0 + x1) / 2 - (y1 - y0) * bend, cy = (y0 + y1) / 2 + (x1 - x0) * bend;
  const ax = mix(x0, cx), ay = mix(y0, cy), x = mix(ax, mix(cx, x1)), y = mix(ay, mix(cy, y1));
  path.moveTo(x0, y0);
  if (bend) path.quadraticCurveTo(ax, ay, x, y); else path.lineTo(x, y);
  return {x, y, angle: Math.atan2(y - ay, x - ax)};
}

function traceArrow(path, {x, y, angle}, gap, size) {
  const at = (back, aside) => [x - back * Math.cos(angle) - aside * Math.sin(angle), y - back * Math.sin(angle) + aside * Math.cos(angle)];
  path.moveTo(...at(gap, 0));
  path.lineTo(...at(gap + size, .42 * size));
  path.lineTo(...at(gap + size, -.42 * size));
  path.closePath();
}

// paintLinks makes each kind the fainter the more there is of it.
function paintLinks(ctx, links, {point, unit, hop}, emphasis) {
  const kinds = new Map([...STROKES.keys()].map(kind => [kind, []]));
  links.forEach(l => (kinds.get(l.kind) ?? kinds.get('tree')).push(l));
  for (const [kind, group] of kinds) {
    const stroke = strokeOf(kind), heads = new Path2D();
    useStroke(ctx, stroke, clamp(unit / 4, .75, 1));
    ctx.globalAlpha = emphasis * clamp((stroke.strength ?? 14) / Math.sqrt(group.length), .12, .9);
    if (group.length > 3000) ctx.setLineDash([]); // dashes are slow, and lost in such a crowd
    for (const link of group) {
      const share = link.hop === undefined ? 1 : clamp(hop - link.hop + 1, 0, 1);
      if (!share) continue;
      ctx.beginPath();
      const end = traceLink(ctx, point(link.from), point(link.to), stroke.bend, share);
      ctx.stroke();
      if (stroke.arrow && (unit > 3.5 || share < 1)) traceArrow(heads, end, share < 1 ? 0 : unit + 1, clamp(1.2 * unit, 4, 8));
    }
    ctx.fill(heads);
  }
  ctx.setLineDash([]);
  ctx.globalAlpha = 1;
}

function paintRings(ctx, scene, {project}) {
  const [x, y] = project([0, 0]), step = Math.ceil(scene.rings / 16);
  ctx.font = `10px ${FONT}`;
  ctx.textAlign = 'left';
  ctx.strokeStyle = COLOUR.line;
  ctx.fillStyle = COLOUR.grey;
  ctx.lineWidth = 1;
  for (let ring = scene.rings; ring > 0; ring -= step) {
    const [right, bottom] = project([ring / scene.rings, ring / scene.rings]);
    ctx.beginPath();
    ctx.ellipse(x, y, right - x, bottom - y, 0, 0, 2 * Math.PI);
    ctx.stroke();
    if (scene.event) ctx.fillText(ring === scene.beyond ? 'no copy' : ring, right + 5, y - 4);
  }
}

function paintColumns(ctx, scene, {project}) {
  ctx.font = `10px ${FONT}`;
  ctx.textAlign = 'center';
  for (let column = 1; column <= scene.columns; column++) {
    const [[x, top], [, bottom]] = [-1, 1].map(y => project([2 * column / scene.columns - 1, y]));
    ctx.fillStyle = COLOUR.line;
    ctx.fillRect(Math.round(x), top - 6, 1, bottom - top + 12);
    ctx.fillStyle = COLOUR.dim;
    ctx.fillText(column === scene.beyond ? 'no copy' : `hop ${column}`, x, top - 12);
  }
}

const clipped = (text, most) => text.length > most ? `${text.slice(0, most - 1)}…` : text;

// paintLabels puts a label on the first of its sides that is free, with its detail if there is
// room. It leaves out one that would cover an earlier one, or the canvas's edge.
function paintLabels(ctx, labels) {
  const taken = [], edge = ctx.canvas.clientWidth - 2;
  ctx.font = `500 11px ${FONT}`;
  ctx.textAlign = 'left';
  ctx.strokeStyle = COLOUR.stage;
  ctx.lineWidth = 3.5;
  const write = (text, x, y, colour) => {
    ctx.fillStyle = colour;
    ctx.strokeText(text, x, y);
    ctx.fillText(text, x, y);
  };
  const place = ({text, x, y, r}, detail, side) => {
    const beside = side === 'right';
    const [name, more] = [text, detail].map(t => ctx.measureText(t).width);
    const width = beside ? name + (more && more + 6) : Math.max(name, more), height = detail && !beside ? 24 : 11;
    const left = beside ? x + r + 6 : clamp(x - width / 2, 2, edge - width), bottom = beside ? y + 4 : side === 'above' ? y - 1.4 * r - 5 : y + 1.4 * r + 2 + height;
    const covers = t => left < t.left + t.width + 4 && t.left < left + width + 4 && bottom - height < t.bottom && t.bottom - t.height < bottom;
    if (left + width > edge || taken.some(covers)) return false;
    taken.push({left, width, bottom, height});
    write(text, beside ? left : left + (width - name) / 2, bottom - height + 11, COLOUR.text);
    write(detail, beside ? left + name + 6 : left + (width - more) / 2, bottom, COLOUR.dim);
    return true;
  };
  for (const label of labels.slice(0, 200)) {
    if (taken.length >= MOST_ROWS + 8) break;
    [clipped(label.detail || '', 44), ''].some(detail =>
      label.sides.some(side => place({...label, text: clipped(label.text, 28)}, detail, side)));
  }
}

// focusOf picks the links to stress for a selected node: its own, and in an
// event also the way that its first copy came.
function focusOf(scene, links, selected) {
  const focus = new Set(links.filter(l => l.from === selected || l.to === selected));
  const first = new Map(scene.event && links.filter(l => l.first).map(l => [l.to, l]));
  for (let link = first.get(selected); link; link = first.get(link.from)) {
    focus.add(link);
    first.delete(link.to);
  }
  return [...focus];
}

// In a larger crowd only nodes with a role or a mishap are labelled.
const LABELLED_CROWD = 120;

// paintHalo rings a node that was down for a time, and has a part besides.
function paintHalo(ctx, x, y, r) {
  ctx.beginPath();
  SHAPES.circle(ctx, x, y, 1.3 * r + 3);
  useStroke(ctx, {colour: COLOUR.red, width: 1.6});
  ctx.stroke();
}

function paintScene(ctx, scene, camera, {hidden, selected, selectedLabel}) {
  if (scene.rings) paintRings(ctx, scene, camera);
  if (scene.columns) paintColumns(ctx, scene, camera);
  const links = scene.links.filter(l => !hidden.has(l.kind));
  const focus = selected === null ? [] : focusOf(scene, links, selected);
  const near = new Set(focus.flatMap(l => [l.from, l.to]));
  paintLinks(ctx, links, camera, focus.length ? .5 : 1);
  paintLinks(ctx, focus, {...camera, unit: Math.max(camera.unit, 4)}, 1.1);
  const labels = [], weight = n => (n.node === selected ? 100 : 0) + (n.crashed ? 10 : 0) + (n.mark.least ?? 0);
  for (const n of scene.nodes.toSorted((a, b) => weight(a) - weight(b))) {
    const waiting = n.hop > camera.hop, mark = waiting ? MARKS.waiting : n.mark;
    const [x, y] = camera.point(n.node), r = Math.max(camera.unit * n.size, mark.least ?? 0);
    ctx.globalAlpha = focus.length && !near.has(n.node) ? .65 : 1;
    paintMark(ctx, mark, x, y, r, n.colour);
    if (n.crashed && !waiting && mark.shape !== 'barred') paintHalo(ctx, x, y, r);
    const hub = scene.columns && scene.inner.has(n.node) && mark.least;
    const label = {x, y, r, detail: n.detail, sides: hub ? ['above', 'below', 'right'] : scene.columns ? ['right'] : ['above']};
    if (n.node === selected) {
      ctx.beginPath();
      SHAPES.circle(ctx, x, y, 1.4 * r + 4);
      useStroke(ctx, {colour: COLOUR.text, width: 1.5});
      ctx.stroke();
      labels.push({...label, text: selectedLabel, r: r + 4});
    } else if (n.label && !waiting && (scene.crowd < LABELLED_CROWD || mark.least)) {
      labels.push({...label, text: n.label});
    }
  }
  ctx.globalAlpha = 1;
  paintLabels(ctx, labels.reverse());
}

