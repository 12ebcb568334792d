// The list of events.

class EventList {
  constructor(app) {
    this.app = app;
    this.pane = app.panes[0];
    this.onlyMissed = el('input', {type: 'checkbox', id: 'only-missed', onchange: () => this.update()});
  }

  update() {
    const {app, pane} = this, topic = app.view.topic;
    const events = pane.run.events.filter(e => (topic === null || e.topics.includes(topic)) && (e.missed || !this.onlyMissed.checked));
    this.buttons = new Map(events.map(event => [event, this.button(event)]));
    fill($('events'),
      el('h2', {}, 'Follow an event', el('span', {className: 'dim'}, `${events.length} of ${formatCount(pane.run.eventCount)}`)),
      app.panes.length > 1 && el('div', {className: 'tabs'}, app.panes.map(p => pressed(el('button', {onclick: () => this.show(p)}, p.run.title), p === pane))),
      el('label', {className: 'dim'}, this.onlyMissed, ' Only those with a miss'),
      el('ul', {}, [...this.buttons.values()].map(button => el('li', {}, button))));
    this.mark();
  }

  show(pane) {
    this.pane = pane;
    this.update();
    this.app.update();
  }

  button(event) {
    return el('button', {title: event.attributes, onclick: () => this.app.follow(event, this.pane)},
      el('span', {className: 'dim'}, `${event.number}`), el('span', {className: 'what'}, event.attributes || event.id),
      el('span', {className: event.missed ? 'bad' : 'dim'}, event.missed ? `× ${event.missed} missed` : `${event.owed}/${event.owed}`));
  }

  // reveal scrolls the list, and not the page, to the event being followed.
  reveal() {
    const button = this.buttons.get(this.pane.event), list = button?.closest('ul');
    if (list) list.scrollTop = button.getBoundingClientRect().top - list.getBoundingClientRect().top - list.clientHeight / 3;
  }

  mark() {
    this.buttons.forEach((button, event) => pressed(button, event === this.pane.event));
  }
}

// twinOf finds the same event in another run: by its ID, or else as the one
// with equal attributes that is nearest in number.
function twinOf(event, run) {
  const distance = e => Math.abs(e.number - event.number);
  const alike = run.events.filter(e => e.attributes === event.attributes).sort((a, b) => distance(a) - distance(b));
  return alike.find(e => e.id === event.id) ?? alike[0] ?? null;
}

