// Live updates and the buttons. All markup comes from the server, escaped there.

/** @typedef {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement} Field */

const { api = "", csrf = "" } = document.body.dataset;

// A repository's name can pass to another, so a task's page reloads and reconnects by the id.
const repoId = document.querySelector("[data-repo-id]")?.getAttribute("data-repo-id");
if (repoId) {
  const address = new URL(location.href);
  address.searchParams.set("repo_id", repoId);
  history.replaceState(null, "", address);
}
const LONGEST_LOG = 1 << 20;

/** @param {string} id Of an element that the page is sure to have. */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
/** @param {ParentNode} root */
const fieldsOf = (root) => /** @type {Field[]} */ ([...root.querySelectorAll("input, textarea, select")]);
/**
 * The element that has taken the place of `old`.
 * @template {Element} T
 * @param {T} old
 */
const successor = (old) => /** @type {T | null} */ (/** @type {Element | null} */ (document.getElementById(old.id)));

/** @type {Intl.DateTimeFormatOptions} */
const CLOCK = { hour: "2-digit", minute: "2-digit" };
const timeOnly = new Intl.DateTimeFormat([], CLOCK);
const withDay = new Intl.DateTimeFormat([], { ...CLOCK, month: "short", day: "numeric" });

/** @param {ParentNode} root */
function localise(root) {
  const today = new Date().toDateString();
  for (const time of root.querySelectorAll("time")) {
    const at = new Date(time.dateTime);
    time.textContent = (at.toDateString() === today ? timeOnly : withDay).format(at);
    time.title = time.dateTime;
  }
}

/** @param {Field} field */
function isEdited(field) {
  if (!(field instanceof HTMLSelectElement)) return field.value !== field.defaultValue;
  return field.value !== ([...field.options].find((it) => it.defaultSelected)?.value ?? "");
}

/**
 * Keeps what somebody has typed, unfolded or focused.
 * @param {{id: string, stamp: string, html: string}} fresh
 */
function replace({ id, stamp, html }) {
  const region = document.getElementById(id);
  if (!region || region.dataset.stamp === stamp) return;
  const focused = region.contains(document.activeElement) && document.activeElement;
  const edited = fieldsOf(region).filter(isEdited);
  const folds = [...region.querySelectorAll("details")];
  region.innerHTML = html;
  region.dataset.stamp = stamp;
  localise(region);
  for (const old of edited) Object.assign(successor(old) ?? {}, { value: old.value });
  for (const old of folds) Object.assign(successor(old) ?? {}, { open: old.open });
  if (focused instanceof HTMLElement) {
    const target = focused.getAttribute("href");
    const link = [...region.querySelectorAll("a")].find((it) => it.getAttribute("href") === target);
    // If the button is gone, the keyboard goes on from where it was.
    const next = successor(focused) ?? link ?? Object.assign(region, { tabIndex: -1 });
    next.focus({ preventScroll: true });
  }
}

let cursor = "start";
let logged = 0;
/** @param {{job: number, is_first: boolean, text: string, cursor: string}} piece */
function extendLog(piece) {
  const log = part("log");
  const follows = log.scrollHeight - log.scrollTop - log.clientHeight < 40;
  const text = (piece.is_first ? `── job ${piece.job} ──\n` : "") + piece.text;
  log.append(text);
  logged += text.length;
  while (logged > LONGEST_LOG && log.childNodes.length > 1) {
    logged -= log.removeChild(log.childNodes[0]).textContent?.length ?? 0;
  }
  if (follows) log.scrollTop = log.scrollHeight;
  cursor = piece.cursor;
}

/** @type {EventSource | undefined} */
let source;
let retry = 0;
function connect() {
  source?.close();
  clearTimeout(retry);
  // A browser has only six connections to a server for all its tabs.
  if (document.hidden) return;
  const url = new URL(location.href);
  url.searchParams.set("live", cursor);
  source = new EventSource(url);
  source.addEventListener("regions", (event) => {
    JSON.parse(event.data).forEach(replace);
    showLink("Live");
  });
  source.addEventListener("log", (event) => extendLog(JSON.parse(event.data)));
  source.addEventListener("gone", () => location.reload());
  source.onerror = () => {
    source?.close();
    showLink("Reconnecting");
    retry = setTimeout(connect, 1000);
  };
}

/** @param {string} state */
function showLink(state) {
  const link = part("link");
  if (link.textContent !== state) [link.textContent, link.className] = [state, state.toLowerCase()];
}

let fading = 0;
/** @param {string} message */
function say(message, isBad = false) {
  const toast = part("toast");
  [toast.textContent, toast.className] = [message, isBad ? "bad" : ""];
  clearTimeout(fading);
  fading = setTimeout(() => (toast.textContent = ""), isBad ? 15000 : 4000);
}

/**
 * Makes a field show what the server has, so that its value is not sent again.
 * @param {Field} field
 */
function reset(field) {
  if (!(field instanceof HTMLSelectElement)) field.value = field.defaultValue;
  else for (const option of field.options) option.selected = option.defaultSelected;
}

/** @param {HTMLFormElement} form */
function bodyOf(form) {
  /** @type {Record<string, string | number | boolean>} */
  const body = form.dataset.plan ? { plan: Number(form.dataset.plan) } : {};
  for (const field of fieldsOf(form)) {
    if (!field.name || !field.value.trim() || !isEdited(field)) continue;
    if (field.name === "verify") body.verify = field.value === "on";
    else body[field.name] = field.type === "number" ? Number(field.value) : field.value;
  }
  return JSON.stringify(body);
}

/** @param {HTMLButtonElement} button */
async function call(button) {
  const { form, dataset } = button;
  if (button.ariaBusy || form?.reportValidity() === false) return;
  if (dataset.confirm && !confirm(dataset.confirm)) return;
  const [method, path] = (dataset.call ?? "").split(" ");
  const headers = { "Content-Type": "application/json", "X-CSRF-Token": csrf };
  button.ariaBusy = "true";
  const sent = (form && !dataset.body ? fieldsOf(form) : []).map((field) => ({ field, value: field.value }));
  try {
    const answer = await fetch(api + path, { method, headers, body: dataset.body ?? (form && bodyOf(form)) });
    if (answer.status === 401 || (answer.ok && path === "/session")) return location.reload();
    const said = await answer.json();
    say(said.message ?? said.detail, !answer.ok);
    for (const { field, value } of answer.ok ? sent : []) {
      const shown = successor(field);
      if (shown?.value === value) reset(shown);
    }
  } catch {
    say("The bot does not answer. The page will show whether that was done.", true);
  } finally {
    button.ariaBusy = null;
  }
}

/** @param {HTMLElement} element */
async function copy(element) {
  getSelection()?.selectAllChildren(element);
  try {
    await navigator.clipboard.writeText(element.textContent ?? "");
    say("Copied.");
  } catch {
    // Without TLS there is no clipboard API.
    say(document.execCommand("copy") ? "Copied." : "It is selected. Press Ctrl+C.");
  }
}

document.addEventListener("click", (event) => {
  const button = event.target instanceof Element && event.target.closest("[data-call], [data-copy]");
  if (!(button instanceof HTMLButtonElement)) return;
  event.preventDefault();
  if (button.dataset.copy) copy(part(button.dataset.copy));
  // By the second click of a double click, the button may do the opposite.
  else if (event.detail < 2) call(button);
});
document.addEventListener("visibilitychange", connect);
localise(document);
connect();
