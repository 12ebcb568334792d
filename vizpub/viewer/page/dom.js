// Building elements and formatting numbers. Recorded text is untrusted: it
// enters the document only through el(), as text nodes.

const $ = id => document.getElementById(id);

function el(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat(2).filter(Boolean));
  return element;
}

function fill(element, ...children) {
  element.replaceChildren(...children.flat(2).filter(Boolean));
}

function pressed(button, on) {
  button.setAttribute('aria-pressed', on);
  return button;
}

// context readies a canvas for drawing in CSS pixels, on any screen density.
function context(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const ctx = canvas.getContext('2d');
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.lineCap = ctx.lineJoin = 'round';
  return ctx;
}

const clamp = (x, low, high) => Math.min(high, Math.max(low, x));

// lastAtMost finds in a sorted list the last place whose key is at most x, or -1.
function lastAtMost(list, x, key = item => item) {
  let low = 0, high = list.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (key(list[middle]) <= x) low = middle + 1; else high = middle;
  }
  return low - 1;
}

const whole = new Intl.NumberFormat('en', {maximumFractionDigits: 0});
const short = new Intl.NumberFormat('en', {maximumSignificantDigits: 3, notation: 'compact'});

// formatCount is exact, so that what was owed and what was made never look alike.
const formatCount = whole.format;

function formatNumber(x) {
  if (x == null) return '–';
  return Math.abs(x) < 1e5 && (Number.isInteger(x) || Math.abs(x) >= 100) ? whole.format(x) : short.format(x);
}

// formatShare never rounds a loss up to 100%.
function formatShare(x) {
  if (x == null || Number.isNaN(x)) return '–';
  return `${x < 1 ? Math.min(99.99, Math.round(x * 1e4) / 100) : 100}%`;
}

function formatTime(seconds) {
  const s = Math.round(seconds);
  if (s < 120) return `${Number(seconds.toFixed(seconds < 10 ? 2 : 1))} s`;
  return s < 7200 ? `${Math.floor(s / 60)} min ${s % 60} s` : `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
}

