// Time series. Each chart shows one column for every run, and scrubs too.

const FIRST_CHARTS = ['nodes', 'published', 'delivered', 'missed', 'path_length_mean'];
const AXIS_WIDTH = 38;

class Chart {
  constructor(app, key) {
    this.app = app;
    this.choice = el('select', {ariaLabel: 'Series', onchange: () => this.paint()},
      app.data.columns.map(c => el('option', {value: c.key, selected: c.key === key}, c.label)));
    this.values = el('p');
    this.canvas = el('canvas', {role: 'img', ariaLabel: 'The series over time'});
    this.canvas.onpointerdown = this.canvas.onpointermove = e => {
      if (e.buttons) app.scrubTo(app.end * (e.offsetX - AXIS_WIDTH) / (this.canvas.clientWidth - AXIS_WIDTH - 4));
    };
    this.element = el('div', {className: 'chart'}, this.choice, this.values, this.canvas);
  }

  paint() {
    const {data: {runs}, view, end} = this.app, key = this.choice.value;
    const share = key.startsWith('hit_ratio'), format = share ? formatShare : formatNumber;
    const known = runs.flatMap(run => run.columns.get(key)).filter(v => v !== null);
    const high = share ? 1 : Math.max(0, ...known) || 1;
    const low = share ? Math.floor(Math.min(.99, ...known) * 100) / 100 : 0;
    const ctx = context(this.canvas), {clientWidth: width, clientHeight: height} = this.canvas;
    const x = seconds => AXIS_WIDTH + (width - AXIS_WIDTH - 4) * seconds / (end || 1);
    const y = value => 9 + (height - 27) * (high - value) / (high - low);
    paintAxes(ctx, x, y, [low, high], share ? format : short.format, end);
    ctx.fillStyle = COLOUR.red;
    for (const o of runs[0].outages) ctx.fillRect(Math.round(x(o.from)) - 1, y(low) + 1, 2, 4);
    runs.forEach((run, i) => paintSeries(ctx, run.seconds, run.columns.get(key), x, y, y(low), RUN_STROKES[i]));
    useStroke(ctx, {colour: COLOUR.text, width: 1});
    ctx.fillRect(Math.round(x(view.seconds)), y(high) - 4, 1, y(low) - y(high) + 6);
    fill(this.values, runs.map((run, i) => el('span', {style: runs.length > 1 ? `color: ${RUN_STROKES[i].colour}` : ''},
      format(run.columns.get(key)[Math.max(0, lastAtMost(run.seconds, view.seconds))]))),
    el('small', {className: 'dim'}, `at ${formatTime(view.seconds)}`));
  }
}

function paintAxes(ctx, x, y, levels, format, end) {
  ctx.font = `10px ${FONT}`;
  ctx.textAlign = 'right';
  for (const level of levels) {
    ctx.fillStyle = COLOUR.line;
    ctx.fillRect(x(0), Math.round(y(level)), x(end || 1) - x(0), 1);
    ctx.fillStyle = COLOUR.dim;
    ctx.fillText(format(level), x(0) - 6, y(level) + 4);
  }
  ctx.fillText(formatTime(end), x(end || 1), y(levels[0]) + 14);
}

// paintSeries breaks the line where nothing was measured.
function paintSeries(ctx, seconds, values, x, y, floor, stroke) {
  const line = new Path2D(), area = new Path2D(), dots = new Path2D();
  values.forEach((value, i) => {
    if (value === null) return;
    const point = [x(seconds[i]), y(value)], starts = values[i - 1] == null, ends = values[i + 1] == null;
    if (starts) {
      line.moveTo(...point);
      area.moveTo(point[0], floor);
    }
    line.lineTo(...point);
    area.lineTo(...point);
    if (ends) area.lineTo(point[0], floor);
    if (starts && ends) dots.rect(point[0] - 1, point[1] - 1, 2, 2);
  });
  useStroke(ctx, stroke, values.length > 200 ? .65 : 1);
  ctx.stroke(line);
  ctx.fill(dots);
  ctx.globalAlpha = stroke.dash ? 0 : .13;
  ctx.fill(area);
  ctx.globalAlpha = 1;
}

// paintTroubles marks above the scrubber when events were missed, and when nodes crashed.
function paintTroubles(canvas, runs, times) {
  const ctx = context(canvas), thumb = 8, width = canvas.clientWidth - 2 * thumb;
  ctx.fillStyle = COLOUR.orange;
  for (const run of runs) {
    const missed = run.columns.get('missed'), most = Math.max(...missed);
    missed.forEach((count, i) => {
      const at = Math.max(0, lastAtMost(times, run.seconds[i])) / (times.length - 1 || 1), height = 3 + 10 * count / most;
      if (count) ctx.fillRect(thumb + width * at - 1, 14 - height, 2, height);
    });
  }
  for (const o of runs.flatMap(run => run.outages.slice(0, 500))) {
    paintMark(ctx, MARKS['crashed or stopped'], thumb + width * Math.max(0, lastAtMost(times, o.from)) / (times.length - 1 || 1), 7, 5);
  }
}

