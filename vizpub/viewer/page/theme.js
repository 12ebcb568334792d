// Colours and marks. No meaning rests on red against green, or on hue alone:
// roles differ in shape, links in dash and bend, and the ramp in lightness.

const COLOUR = {
  stage: '#0c111c', line: '#26314a', text: '#e8edf7', dim: '#97a4bf', grey: '#6f7fa3',
  blue: '#56b4e9', orange: '#ffa53c', pink: '#e39bd0', yellow: '#f0e442', red: '#ff6b81',
};
const FONT = 'Inter, system-ui, sans-serif';

const RAMP = [[78, 112, 208], [70, 156, 224], [116, 198, 226], [214, 228, 178], [255, 226, 84]];

function ramp(share) {
  const at = clamp(share, 0, 1) * (RAMP.length - 1), i = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[i].map((from, c) => Math.round(from + (RAMP[i + 1][c] - from) * (at - i)))})`;
}

// A node with several roles is drawn as the first of them here.
const ROLE_MARKS = new Map([
  ['rendezvous', {shape: 'diamond', outline: COLOUR.text, least: 6.5, glow: true}],
  ['helper', {shape: 'triangle', outline: COLOUR.text, least: 3.5}],
  ['backup', {shape: 'square', outline: COLOUR.pink, least: 3.5}],
  ['gateway', {shape: 'hexagon', outline: COLOUR.text, least: 3.5}],
]);

const MARKS = {
  subscriber: {shape: 'circle'},
  relay: {shape: 'circle', hollow: true},
  idle: {shape: 'circle', hollow: true},
  'crashed or stopped': {shape: 'barred', colour: COLOUR.red, hollow: true, least: 8},
  publisher: {shape: 'star', colour: COLOUR.yellow, least: 9, glow: true},
  'got it': {shape: 'circle', colour: COLOUR.blue},
  'relay or backup': {shape: 'circle', colour: COLOUR.dim, hollow: true},
  'not reached': {shape: 'square', colour: COLOUR.grey, hollow: true},
  'missed it': {shape: 'cross', colour: COLOUR.orange, least: 4},
  waiting: {shape: 'circle', colour: COLOUR.line},
};

// Links are painted in this order, so the rare ones lie on top. A kind with
// less strength fades sooner in a crowd.
const STROKES = new Map([
  ['tree', {colour: COLOUR.grey, width: 1}],
  ['ring', {colour: COLOUR.blue, width: 1}],
  ['small-world', {colour: COLOUR.pink, width: 1, dash: [5, 4], bend: .15, strength: 6}],
  ['backup', {colour: COLOUR.pink, width: 1.1, dash: [4, 4], strength: 5}],
  ['helper', {colour: COLOUR.blue, width: 1.8, dash: [.1, 4]}],
  ['shortcut', {colour: COLOUR.orange, width: 1.5, bend: .22, strength: 6}],
  ['first copy', {colour: COLOUR.blue, width: 1.4, arrow: true}],
  ['late copy', {colour: COLOUR.yellow, width: 1.5, dash: [9, 3], arrow: true}],
  ['spare copy', {colour: COLOUR.pink, width: 1.3, dash: [5, 4], bend: .2, arrow: true, strength: 6}],
  ['lost copy', {colour: COLOUR.orange, width: 1.9, dash: [.1, 5], arrow: true}],
]);
const strokeOf = kind => STROKES.get(kind) ?? STROKES.get('tree');

const RUN_STROKES = [{colour: COLOUR.blue, width: 1.6}, {colour: COLOUR.orange, width: 1.6, dash: [4, 3.5]}];

