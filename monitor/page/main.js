// Polls the dashboard. Whatever a peer wrote goes into the page by textContent alone.
import { drawResponses, drawScope, drawSeries } from "./charts.js";
import { showControls } from "./controls.js";

const POLL_MS = 1000;
const LONGEST_PAUSE_MS = 4000;
const TIMEOUT_MS = 10000;

const count = (number = 0) => number.toLocaleString("en");

function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(bytes, 1)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power ? 1 : 0)} ${["B", "kB", "MB", "GB"][power]}`;
}

function detail(name, counts) {
  if (name === "channel") return "noise, delay and fading";
  if (!("bursts" in counts)) return "";
  if (name === "R") return `${count(counts.network_coded)} XORs decoded`;
  return `got ${size(counts.bytes_received ?? 0)}, resent ${count(counts.retransmissions)}`;
}

function showProcesses(processes) {
  for (const item of document.querySelectorAll("[data-process]")) {
    const { health, text, counts } = processes[item.dataset.process];
    item.dataset.health = health;
    item.querySelector("span").textContent = text;
    item.querySelector("small").textContent = detail(item.dataset.process, counts);
  }
}

function showTransfers(transfers) {
  const rows = transfers.map((file) => {
    const row = document.getElementById("transfer").content.cloneNode(true);
    const [way, name, done, bar] = row.firstChild.children;
    way.className = bar.className = file.to === "A" ? "b" : "a";
    way.textContent = file.to === "A" ? "B → A" : "A → B";
    name.textContent = name.title = file.name;
    done.textContent = `${size(file.done)} of ${size(file.size)}`;
    bar.value = file.size ? file.done / file.size : 1;
    return row;
  });
  document.getElementById("transfers").replaceChildren(...rows);
  document.getElementById("no-transfers").hidden = rows.length > 0;
}

function showTones(tones) {
  const list = tones.map((hz) => (hz / 1e3).toFixed(1).replace("-", "−")).join(", ");
  const line = document.getElementById("tones");
  line.textContent = line.title = list ? `Removing tones at ${list} kHz.` : "In this share of the relay's bursts.";
}

function showRungs(rungs, auto) {
  document.getElementById("ladder").hidden = auto === undefined;
  for (const cell of document.querySelectorAll("[data-link]")) {
    cell.textContent = rungs[cell.dataset.link] ?? (auto === "off" ? "The paper's burst" : "Silent");
  }
}

// Returns how long the drawing took.
async function poll() {
  const asked = performance.now();
  const state = await fetch("state", { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  document.getElementById("offline").hidden = state !== null;
  if (state === null) return 0;
  const began = performance.now();
  showProcesses(state.processes);
  showControls(state, asked);
  showTransfers(state.transfers);
  showTones(state.tones_hz);
  showRungs(state.rungs, state.controls.auto);
  drawScope(state.scope);
  drawResponses(state.responses, state.scope?.peaks);
  drawSeries(state.series);
  return performance.now() - began;
}

while (true) {
  const drawingMs = document.hidden ? 0 : await poll();
  // A slow or busy machine draws less often, and keeps its time for the network.
  const pauseMs = Math.min(Math.max(POLL_MS, 10 * drawingMs), LONGEST_PAUSE_MS);
  await new Promise((resolve) => setTimeout(resolve, pauseMs));
}
