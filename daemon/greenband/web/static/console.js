// Keeps the page up to date in place, and says so when it cannot. The server makes all of the HTML.
"use strict";

const PATIENCE_MS = 10000;
const page = document.getElementById("page");
const banner = document.getElementById("unreachable");
let timer, asking = false;

// Changes only what differs, so that the scroll position, an opened list and a half-filled form all stay.
function update(old, fresh) {
  if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) return old.replaceWith(fresh);
  if (old.isEqualNode(fresh) || old.nodeName === "FORM") return;
  if (!(old instanceof Element)) return void (old.data = fresh.data);
  if (old.nodeName === "DETAILS") fresh.open = old.open;
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const {name, value} of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const olds = [...old.childNodes], news = [...fresh.childNodes];
  news.forEach((node, place) => olds[place] ? update(olds[place], node) : old.append(node));
  olds.slice(news.length).forEach(node => node.remove());
}

// A new alarm at the top must not push away what is being read further down.
function keepingPlace(change) {
  const inSight = each => each.getBoundingClientRect().top >= 0 && each.offsetHeight > 0;
  const mark = scrollY ? [...page.querySelectorAll("section, h2, figure, tr, footer")].find(inSight) : null;
  const top = mark?.getBoundingClientRect().top;
  change();
  if (mark?.isConnected) scrollBy(0, mark.getBoundingClientRect().top - top);
}

function show(fresh) {
  const freshPage = fresh.getElementById("page");
  for (const each of fresh.querySelectorAll("noscript")) each.replaceChildren();
  if ("final" in page.dataset) {  // the answer to a form stays, and only the verdict above it moves on
    update(document.getElementById("verdict"), fresh.getElementById("verdict"));
  } else {
    keepingPlace(() => update(page, freshPage));
  }
  document.title = fresh.title;
  banner.hidden = true;
}

function showUnreachable(status) {
  const heading = document.createElement("b");
  heading.textContent = status === 401 ? "You are no longer logged in" : "Greenband cannot be reached";
  const age = page.dataset.asOf ? `This page is as it was at ${page.dataset.asOf}. ` : "";
  const advice = status === 401 ? "Reload it to log in." : "It keeps trying. If Greenband has stopped, "
    + "each signal goes back to the agency's own plans when its lease runs out.";
  if (banner.hidden) banner.replaceChildren(heading, age + advice);
  banner.hidden = false;
  document.title = `⚠ ${heading.textContent}`;
}

async function refresh() {
  if (asking) return;
  asking = true;
  clearTimeout(timer);
  let response;
  try {
    // A log-in that was typed into the address is in `location`, and fetch refuses an address that has one.
    const address = location.origin + location.pathname + location.search;
    response = await fetch(address, {signal: AbortSignal.timeout(PATIENCE_MS)});
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (fresh.getElementById("page")) show(fresh); else showUnreachable(response.status);
  } catch {
    showUnreachable(response?.status);
  }
  asking = false;
  refreshLater();
}

function refreshLater() {
  timer = setTimeout(refresh, 1000 * page.dataset.everyS);
}

refreshLater();
// A phone stops the timers of a page that is out of sight.
document.addEventListener("visibilitychange", () => document.hidden || refresh());
document.addEventListener("click", event => event.target.matches("[data-print]") && print());
