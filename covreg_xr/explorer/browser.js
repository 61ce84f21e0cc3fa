// The browser's side of `Browser`. Panel runs this with `data`, `state` and `view` in scope.

const PATIENCE = 8  // seconds of silence, or of a lost connection, before the page says more
const {served, cookie} = data.options
const page = view.parent.el

state.end?.()
const ending = new AbortController()
const listen = (target, name, act, capture = false) =>
  target.addEventListener(name, act, {signal: ending.signal, capture})
if (cookie) document.cookie = cookie

// The history gains one entry for each gesture, however many views that gesture leads through.

let gesture = false, lastKey = null

function request(search) {
  data.request = {search, number: data.request.number + 1}
}

state.write = () => {
  const {search, answers} = data.address
  if (!served || search == null || answers != data.request.number) return
  if (search == location.search) return
  history[gesture ? "pushState" : "replaceState"](null, "", search)
  gesture = false
}

listen(page, "pointerdown", event => {
  gesture = event.composedPath()[0].textContent != "Pause"
  lastKey = null
}, true)
listen(page, "keydown", event => {
  gesture ||= event.key != lastKey
  lastKey = event.key
}, true)
listen(page, "input", () => { gesture = true }, true)
listen(page, "click", event => {
  const href = event.composedPath().find(one => one.tagName == "A")?.getAttribute("href")
  const elsewhere = served && (event.ctrlKey || event.metaKey || event.shiftKey)
  if (href?.startsWith("?") && !event.defaultPrevented && !elsewhere) {
    event.preventDefault()
    request(href)
  }
})
if (served) {
  listen(window, "popstate", () => {
    gesture = false
    lastKey = null
    request(location.search)
  })
  listen(window, "pageshow", event => event.persisted && location.reload())
}

// The page asks the server for news, and so finds out when there is no answer.

let asked = 0, clicked = false, silence = 0, lost = false

function cover(words) {
  const cloth = view.shadow_el.querySelector(".cloth")
  cloth.hidden = !words
  cloth.classList.toggle("lost", lost)
  if (cloth.firstChild.textContent != words) cloth.firstChild.textContent = words
}

listen(page, "pointerup", () => {
  clicked = true
  if (!served) asked = performance.now()
}, true)

state.heard = () => {
  silence = 0
  if (!lost) cover("")
}

const asking = setInterval(() => {
  // A question is repeated, since a notebook may drop one that travels with a click.
  const pause = data.ping != data.pong ? 2000 : data.pace || (clicked ? 500 : Infinity)
  if (lost || performance.now() - asked < pause) return
  asked = performance.now()
  clicked = false
  data.ping += 1
}, 100)
const listening = setInterval(() => {
  if (lost || data.ping == data.pong || ++silence < PATIENCE) return
  cover(served
    ? "The server is not answering. It may be busy, or the connection may be down. " +
      "This page goes on when it answers."
    : "The kernel is not answering. If another cell is running, this page goes on after it. " +
      "Otherwise run this cell again.")
}, 1000)

// The server has the fits and the address has the view, so loading the page again restores both.
async function reconnect() {
  if (lost) return
  lost = true
  cover("The connection to the server was lost. Reconnecting…")
  for (const began = Date.now(); ; await new Promise(later => setTimeout(later, 1000))) {
    const options = {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(5000)}
    const answer = await fetch("static/js/bokeh.min.js", options).catch(() => null)
    if (answer?.ok) return location.reload()
    if (answer?.status == 403) {
      return cover("This page cannot reconnect: the server was started again, with a new token. " +
        "Open the address that it printed.")
    }
    if (Date.now() - began > 1000 * PATIENCE) {
      cover("The server cannot be reached. It has stopped, or the network or tunnel is down. " +
        "This page keeps trying.")
    }
  }
}

if (served) view.model.document.on_event("connection_lost", reconnect)
state.end = () => {
  ending.abort()
  clearInterval(asking)
  clearInterval(listening)
}
state.write()
