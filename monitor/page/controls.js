// The form shows what the channel and the relay say they use, except while it is being changed.
const form = document.getElementById("controls");
const inputs = [...form.querySelectorAll("input")];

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
const CARRIER_RANGE = 0.005; // of the symbol rate

let queued = {};
let sending = false;
let held = null; // the slider under the pointer
let settledAt = 0;

function label(slider, value) {
  const text = `${Number(Number(value).toFixed(2))} ${slider.dataset.unit}`.replace("-", "−");
  slider.previousElementSibling.textContent = value === undefined ? "" : text;
}

function show(controls) {
  for (const input of inputs) {
    const value = controls[input.name];
    input.disabled = value === undefined;
    if (input.type === "radio") {
      input.checked = input.value === value;
    } else if (input !== held) {
      input.value = value;
      label(input, value);
    }
  }
  document.getElementById("receiver-note").textContent = RECEIVERS[controls.receiver] ?? "";
}

// `asked` is when the state was requested: one from before our last change is out of date.
export function showControls(controls, symbolRate, asked) {
  const max = CARRIER_RANGE * symbolRate;
  Object.assign(form.elements.carrier_offset_hz, { min: -max, max, step: max / 50 });
  if (!sending && asked > settledAt) show(controls);
}

// One request at a time, so that a dragged slider ends at its last value.
async function change(values) {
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
    document.getElementById("refusal").textContent = reply.error ?? "";
  } while (Object.keys(queued).length);
  if (!reply.error) show(reply);
  sending = false;
  settledAt = performance.now();
}

form.addEventListener("input", ({ target }) => {
  const isSlider = target.type === "range";
  if (isSlider) label(target, target.value);
  change({ [target.name]: isSlider ? target.valueAsNumber : target.value });
});
form.addEventListener("click", ({ target }) => {
  if (target.type === "button") change(SCENES[target.value]);
});
form.addEventListener("pointerdown", ({ target }) => (held = target));
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (held = null));
