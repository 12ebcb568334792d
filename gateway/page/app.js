// The page is a client of the routes beside it, and has no parser of its own. Whatever
// comes from them reaches the document as text, through append and textContent.

const mostRows = 200, mostCharacters = 4000, typingDelay = 200, retryDelay = 1000;

const $ = id => document.getElementById(id);
const wait = ms => new Promise(resolve => setTimeout(resolve, ms));

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function say(id, tone, ...children) {
  $(id).classList.remove("good", "warning", "bad");
  if (tone) $(id).classList.add(tone);
  $(id).replaceChildren(...children);
}

// call returns the response, or throws an error that has the problem's fields.
async function call(path, parameters, init) {
  const token = $("token").value.trim();
  const headers = token ? { Authorization: "Bearer " + token } : {};
  const response = await fetch(`v1/${path}?${new URLSearchParams(parameters)}`, { ...init, headers });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({ status: response.status, detail: response.statusText }));
  if (problem.status === 401) {
    $("unlock").hidden = false;
    say("token-note", "bad", token && "That is not this node's token.");
  }
  throw Object.assign(new Error(problem.detail), problem);
}

const describe = error => error.status ? error.message : "The node does not answer.";

// Checking as the user types

function interest() {
  const parameters = $("filter").value.split("\n").filter(line => line.trim()).map(line => ["filter", line]);
  if ($("where").value.trim()) parameters.push(["where", $("where").value]);
  return parameters;
}

const attributes = () => $("attributes").value.trim() ? [["attributes", $("attributes").value]] : [];

function match(parameters, body) {
  return call("match", parameters, { method: "POST", body }).then(response => response.json(), error => ({ error }));
}

// excerpt shows the surroundings of a mistake. A position counts characters from 1.
function excerpt(input, position) {
  const characters = [...input], at = position - 1, from = Math.max(0, at - 30);
  return element("code", "", from ? "…" : "", characters.slice(from, at).join(""),
    element("mark", "", characters[at] ?? " "), characters.slice(at + 1, at + 15).join(""), characters.length > at + 15 ? "…" : "");
}

function annotate(field, { error, warnings = [] }) {
  const mistaken = error?.parameter === field;
  $(field).setAttribute("aria-invalid", mistaken);
  if (mistaken) say(field + "-note", "bad", error.position ? excerpt(error.input, error.position) : "", error.cause);
  else say(field + "-note", "warning", field === "filter" ? warnings.join(" ") : "");
}

let checks = 0;

async function check() {
  const turn = ++checks, wanted = interest();
  const [subscription, event, both] = await Promise.all([
    match(wanted), match(attributes()), match([...wanted, ...attributes()], $("payload").value)]);
  if (turn !== checks) return;
  annotate("filter", subscription);
  annotate("where", subscription);
  annotate("attributes", event);
  if (both.match) say("verdict", "good", "✓ Matches the subscription.");
  else if (both.reason) say("verdict", "warning", "✗ Does not match: ", both.reason);
  else say("verdict", "bad", both.error?.status === 413 ? both.error.message : "");

  if (subscription.error?.status === 401) stop("Needs the token");
  else if (subscription.error?.status === 400) stop("Stopped");
  else if (!wanted.some(([name]) => name === "filter")) stop("No filter");
  else follow(wanted);
}

// The stream

let stream = null; // { asked, controller, count, fresh }, where fresh are the lines not yet shown
let paused = false;

function stop(why) {
  stream?.controller.abort();
  stream = null;
  say("state", "warning", why);
  $("command").textContent = "";
}

// follow starts a stream, unless the one that is open asks for the same.
function follow(wanted) {
  const parameters = [...wanted, ...new URLSearchParams($("start").value)], asked = JSON.stringify(parameters);
  if (stream?.asked === asked) return;
  stop("Connecting");
  stream = { asked, controller: new AbortController(), count: 0, fresh: [], cursor: "" };
  $("events").replaceChildren();
  $("count").textContent = "";
  $("command").textContent = command(parameters);
  keepReading(stream, parameters);
}

function command(parameters) {
  const quote = text => /^[\w=:/.-]+$/.test(text) ? text : /["$`\\!]/.test(text) ? `'${text.replaceAll("'", "'\\''")}'` : `"${text}"`;
  return ["curl -NG", quote(new URL("v1/events", location).href), ...$("token").value ? ['-H "Authorization: Bearer $TOKEN"'] : [],
    ...parameters.map(([name, value]) => `${/^[\w:/.-]+$/.test(value) ? "-d" : "--data-urlencode"} ${quote(name + "=" + value)}`)].join(" ");
}

async function keepReading(own, parameters) {
  for (const { signal } = own.controller; !signal.aborted; await wait(retryDelay)) {
    try {
      const response = await call("events", [...parameters, ["after", own.cursor]], { signal });
      own.cursor = response.headers.get("Smartpubsub-Cursor") ?? own.cursor;
      say("state", "good", "Live");
      await readLines(response, line => take(own, JSON.parse(line)));
    } catch (error) {
      if (signal.aborted) return;
      if (error.status < 500 && error.status !== 429) return stop(error.message);
      say("state", "warning", error.status ? error.message : "Connecting again");
    }
  }
}

async function readLines(response, each) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    lines.forEach(each);
  }
}

function take(own, line) {
  own.cursor = line.cursor ?? own.cursor;
  if (!line.gap) own.count++;
  if (own.fresh.push(line) > mostRows) own.fresh.shift();
  own.frame ??= requestAnimationFrame(() => {
    own.frame = null;
    if (own === stream) draw();
  });
}

function draw() {
  const { count, fresh } = stream;
  $("count").textContent = count > mostRows ? `the last ${mostRows} of ${count.toLocaleString("en")}` : count === 1 ? "1 event" : `${count} events`;
  if (paused) return;
  $("events").prepend(...fresh.splice(0).reverse().map(row));
  while ($("events").children.length > mostRows) $("events").lastChild.remove();
}

// breakable lets compact JSON wrap between its fields, and adds nothing to what is copied.
const breakable = text => text.split(/(?<=,)(?=")/).flatMap((part, i) => i ? [element("wbr", ""), part] : part);

function row(line) {
  if (line.gap) return element("li", "warning", "Gap: ", line.gap);
  const text = line.payload ?? "Binary, in base64: " + line.payload_base64, at = new Date(line.time);
  const time = element("time", "", at.toDateString() === new Date().toDateString() ? at.toLocaleTimeString() : at.toLocaleString());
  time.title = `Event ${line.id}\nSigned by ${line.author}`;
  return element("li", "", element("div", "row", element("b", "", line.attributes), time),
    element("pre", line.payload === undefined ? "dim" : "", ...breakable(text.slice(0, mostCharacters)),
      text.length > mostCharacters ? element("span", "dim", ` … and ${text.length - mostCharacters} more characters`) : ""));
}

// The controls

$("publication").onsubmit = async submission => {
  submission.preventDefault();
  $("publish").disabled = true;
  say("receipt", "", "Waiting for the network");
  try {
    const { id } = await (await call("events", [["attributes", $("attributes").value]], { method: "POST", body: $("payload").value })).json();
    say("receipt", "", "Acknowledged: …\u2060" + id.slice(-8));
    $("receipt").title = id;
  } catch (error) {
    say("receipt", "bad", describe(error));
  }
  $("publish").disabled = false;
};

$("unlock").onsubmit = submission => {
  submission.preventDefault();
  if (/[^!-~]/.test($("token").value.trim())) return say("token-note", "bad", "A token is one word of printable ASCII.");
  $("unlock").hidden = true;
  stop("Connecting");
  check();
};

$("pause").onclick = () => {
  paused = !paused;
  $("pause").textContent = paused ? "Go on" : "Pause";
  if (stream) draw();
};

let typing;
$("subscription").oninput = $("publication").oninput = () => {
  if (!$("publish").disabled) say("receipt", "");
  clearTimeout(typing);
  typing = setTimeout(check, typingDelay);
};

$("node").textContent = location.host;
check();
