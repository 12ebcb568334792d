// The legend lists what a scene holds, painted by the code that paints it.

function swatch(paint) {
  const canvas = el('canvas', {className: 'swatch'});
  paint(context(canvas, 22, 18));
  return canvas;
}

function strokeSwatch(stroke) {
  return swatch(ctx => {
    useStroke(ctx, stroke, 1.2);
    const y = stroke.bend ? 7 : 9;
    traceLink(ctx, [2, y], [20, y], 2 * (stroke.bend ?? 0));
    ctx.stroke();
  });
}

function legendOf(scene, view, toggle) {
  const marks = new Map(scene.nodes.filter(n => n.kind).map(n => [n.kind, n.mark]));
  const kinds = [...new Set(scene.links.map(l => l.kind))].sort().slice(0, 12);
  const gradient = `linear-gradient(90deg, ${RAMP.map(c => `rgb(${c})`)})`;
  return [
    [...marks].sort(([a, x], [b, y]) => (y.least ?? 0) - (x.least ?? 0) || a.localeCompare(b)).map(([kind, mark]) =>
      el('span', {}, swatch(ctx => paintMark(ctx, {...mark, glow: false}, 13, 9, 4.6, ramp(.25))), kind)),
    kinds.map(kind => pressed(
      el('button', {title: 'Show or hide these links', onclick: () => toggle(kind)}, strokeSwatch(strokeOf(kind)), kind),
      !view.hidden.has(kind))),
    !scene.event && view.colour && el('span', {className: 'scale'}, `${view.colour.label} ${formatNumber(view.colour.low)}`,
      el('i', {style: `background: ${gradient}`}), formatNumber(view.colour.high)),
  ];
}

