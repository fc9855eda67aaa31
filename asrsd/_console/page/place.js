// The keyboard's focus and the place on the page, kept while the page changes under them and over a reload.

const CONTROLS = "button, a[href], input, select, summary, [tabindex]";
const SCOPES = "[id], [data-key], .aisle";
const RETURN_WITHIN_MS = 6000;

/** What this tab remembers over a reload. */
export const kept = JSON.parse(sessionStorage.getItem("kept") ?? "{}");

const isShown = (node) => node.isConnected && node.getClientRects().length > 0;
const shownIn = (scope, selector) => [...scope.querySelectorAll(selector)].filter(isShown);
const scopeName = (node) => node.id || node.dataset.key || node.ariaLabel;
const nameOf = (node) => node.ariaLabel ?? (node.name ? `${node.name} ${node.type === "radio" ? node.value : ""}` : node.textContent.slice(0, 100));

/** Where the focus is, in terms that outlive its element: the panels and rows around it, its name and its turn. */
export function focusPlace() {
  const node = document.activeElement;
  const scopes = [];
  for (let scope = node.closest(SCOPES); scope; scope = scope.parentElement.closest(SCOPES)) scopes.unshift(scope);
  const inner = scopes.at(-1);
  if (!inner) return null;
  const row = scopes.find((scope) => scope.dataset.key);
  return {
    scopes: scopes.map(scopeName),
    name: inner === node ? null : nameOf(node),
    turn: shownIn(inner, CONTROLS).indexOf(node),
    row: row ? shownIn(scopes[scopes.indexOf(row) - 1], "[data-key]").indexOf(row) : 0,
  };
}

/** The same control, or unless `exactly` the nearest thing to it that is left. Never an order for another row. */
function controlAt({ scopes, name, turn, row }, exactly) {
  let scope = document.querySelector("main");
  for (const [depth, wanted] of scopes.entries()) {
    const inner = shownIn(depth ? scope : document, SCOPES).find((node) => scopeName(node) === wanted);
    if (!inner && exactly) return null;
    if (!inner && !depth) return document.querySelector(".page:not([hidden])");
    if (!inner) return clamped(shownIn(scope, "[data-key]"), row) ?? scope;
    scope = inner;
  }
  if (name === null) return scope;
  const controls = shownIn(scope, CONTROLS);
  const same = nameOf(controls[turn] ?? scope) === name ? controls[turn] : controls.find((node) => nameOf(node) === name);
  return same ?? (exactly ? null : (clamped(controls, turn) ?? scope));
}

const clamped = (nodes, index) => nodes[Math.min(Math.max(index, 0), nodes.length - 1)];

export function refocus(place, exactly = false) {
  const node = place && controlAt(place, exactly);
  if (node && !node.matches(CONTROLS)) node.tabIndex = -1;
  node?.focus({ preventScroll: true });
  return node;
}

let last = { node: null, place: null };
let beforeReload = kept.place;

/** If what had the focus has gone, put the focus back where that was. A dialog's opener counts as having it. */
function recover() {
  const { node, place } = last;
  const isLost = document.activeElement === document.body || !isShown(document.activeElement);
  if (node && isLost && !document.querySelector("dialog[open]") && (!isShown(node) || last.inDialog)) refocus(place);
}

export function keepPlace() {
  history.scrollRestoration = "manual";
  addEventListener("focusin", ({ target }) => {
    if (target.closest("dialog")) last.inDialog = true;
    else last = { node: target, place: focusPlace() };
  });
  for (const type of ["pointerdown", "keydown", "wheel"]) addEventListener(type, () => (beforeReload = null), { passive: true });
  // A click on nothing drops the focus on purpose.
  addEventListener("click", () => document.activeElement === document.body && isShown(last.node ?? document.body) && (last = {}), true);
  new MutationObserver(recover).observe(document.body, { childList: true, subtree: true, attributeFilter: ["hidden"] });
  addEventListener("pagehide", () => {
    const place = { focus: last.place, scrollY, hash: location.hash };
    sessionStorage.setItem("kept", JSON.stringify({ ...kept, place }));
  });
  if (beforeReload?.hash !== location.hash) beforeReload = null;
}

let firstDrawnMs;

/** Call this while the page fills after a reload. It gives up once the operator does something. */
export function returnToPlace() {
  firstDrawnMs ??= performance.now();
  if (!beforeReload || performance.now() > firstDrawnMs + RETURN_WITHIN_MS) return;
  scrollTo(0, beforeReload.scrollY);
  if (refocus(beforeReload.focus, true)) beforeReload.focus = null;
}
