// The forms show what the channel and the relay say they use, except while they are being changed.
const inputs = [...document.querySelectorAll("form [name]")];
const named = (name) => inputs.find((input) => input.name === name);

const RECEIVERS = {
  I: "The baud-rate receiver: one sample a symbol, for timing and for decoding.",
  II: "Times at two samples a symbol, but decodes at one.",
  III: "Times at one sample a symbol, but decodes at two.",
  IV: "The paper's best: two samples a symbol, for timing and for decoding.",
  ours: "Two samples a symbol. It also tracks the carriers, and decodes jointly when it must.",
};
const STEADY = { imbalance_db: 0, carrier_offset_hz: 0, fading: "none" };
const HARD = { ...STEADY, esn0_db: 1.5, misalignment_symbols: 0.35 };
const SCENES = {
  baud: { ...HARD, receiver: "I" },
  ours: { ...HARD, receiver: "ours" },
  clean: { ...STEADY, esn0_db: 18, misalignment_symbols: 0, receiver: "ours" },
};
const QUIET_AIR = { multipath: "none", tones_hz: "none", click_rate_hz: 0, interferer_rate_hz: 0, gain_step_rate_hz: 0 };
const CARRIER_RANGE = 0.005; // of the symbol rate

let queued = {};
let sending = false;
let held = null; // the slider under the pointer
let settledAt = 0;
let shown = {};
let profiles = [];

function label(slider, value) {
  const text = `${Number(Number(value).toFixed(2))} ${slider.dataset.unit}`.replace("-", "−");
  slider.previousElementSibling.textContent = value === undefined ? "" : text;
}

// Taps of the user's own come from the command line, and get an entry while they hold.
function offer(select, current = "none") {
  const names = [...new Set(["none", ...profiles, current])];
  if (names.join() === [...select.options].map((option) => option.value).join()) return;
  select.replaceChildren(...names.map((name) => new Option(name, name)));
}

function show(controls) {
  shown = controls;
  offer(named("multipath"), controls.multipath);
  for (const input of inputs) {
    const value = controls[input.name];
    input.disabled = value === undefined;
    if (input.type === "radio") {
      input.checked = input.value === value;
    } else if (input.type === "text") {
      if (input !== document.activeElement) input.value = value === "none" ? "" : (value ?? "");
    } else if (input.type !== "range") {
      if (input.value !== value) input.value = value;
    } else if (input !== held) {
      input.value = value;
      label(input, value);
    }
  }
  document.getElementById("auto").hidden = controls.auto === undefined;
  document.getElementById("receiver-note").textContent = RECEIVERS[controls.receiver] ?? "";
}

// `asked` is when the state was requested: one from before our last change is out of date.
export function showControls(state, asked) {
  const max = CARRIER_RANGE * state.symbol_rate_hz;
  profiles = state.profiles;
  Object.assign(named("carrier_offset_hz"), { min: -max, max, step: max / 50 });
  if (!sending && asked > settledAt) show(state.controls);
}

// One request at a time, so that a dragged slider ends at its last value.
async function change(form, values) {
  Object.assign(queued, values);
  if (sending) return;
  sending = true;
  let reply;
  do {
    const body = JSON.stringify(queued);
    queued = {};
    const headers = { "Content-Type": "application/json" };
    reply = await fetch("controls", { method: "POST", headers, body })
      .then((response) => response.json())
      .catch(() => ({ error: "The dashboard does not answer." }));
    for (const each of document.forms) {
      each.querySelector(".refusal").textContent = each === form ? (reply.error ?? "") : "";
    }
  } while (Object.keys(queued).length);
  if (!reply.error) show(reply);
  sending = false;
  settledAt = performance.now();
}

function scene(name) {
  // Only what differs, as an older channel has no such controls.
  const air = Object.entries(QUIET_AIR).filter(([key, value]) => (shown[key] ?? value) !== value);
  // The scenes compare receivers, so all of them use the paper's burst.
  if (shown.auto) air.push(["auto", "off"]);
  return { ...SCENES[name], ...Object.fromEntries(air) };
}

for (const form of document.forms) {
  form.addEventListener("input", ({ target }) => {
    if (target.type !== "range") return;
    label(target, target.value);
    change(form, { [target.name]: target.valueAsNumber });
  });
  form.addEventListener("change", ({ target }) => {
    if (target.type !== "range") change(form, { [target.name]: target.value });
  });
  form.addEventListener("click", ({ target }) => {
    if (target.type === "button") change(form, scene(target.value));
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("pointerdown", ({ target }) => (held = target));
}
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (held = null));
