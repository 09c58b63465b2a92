"use strict";
const sounds = JSON.parse(document.getElementById("sounds").textContent);
const player = document.querySelector("audio");
const statusLine = document.getElementById("status");
const tip = document.getElementById("tip");
let chosen = null;
let pointed = null;

const nameOf = (button) => button.getAttribute("aria-label");

// A sound has a button on each map and in the tree.
function highlight(state, button) {
  for (const one of document.querySelectorAll(`.${state}`)) one.classList.remove(state);
  if (!button) return;
  for (const one of document.querySelectorAll(`[data-sound="${button.dataset.sound}"]`)) {
    one.classList.add(state);
  }
}

function point(button) {
  pointed = button;
  highlight("pointed", button);
  tip.hidden = !button;
  if (!button) return;
  tip.textContent = nameOf(button);
  const box = button.getBoundingClientRect();
  const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
  tip.style.left = `${Math.max(4, Math.min(box.left, room))}px`;
  tip.style.top = `${Math.max(4, box.top - tip.offsetHeight - 6)}px`;
}

function play(button) {
  chosen = button;
  player.src = sounds[button.dataset.sound];
  player.play().catch((error) => {
    // Another click interrupts this one, which is no fault.
    if (error.name !== "AbortError") statusLine.textContent = `Cannot play ${nameOf(button)}`;
  });
}

player.addEventListener("playing", () => {
  highlight("playing", chosen);
  statusLine.textContent = `Playing ${nameOf(chosen)}`;
});
player.addEventListener("pause", () => {
  highlight("playing", null);
  statusLine.textContent = `Played ${nameOf(chosen)}`;
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape") return;
  player.pause();
  point(null);
});
document.addEventListener("scroll", () => point(pointed), true);

// Each group is one stop for Tab, or a thousand sounds would be a thousand stops.
for (const group of document.querySelectorAll("[role=group]")) {
  const across = [...group.querySelectorAll("button")];
  const height = (button) => parseFloat(button.style.top) || 0;
  const down = [...across].sort((a, b) => height(a) - height(b));
  let stop = across[0];
  for (const button of across) {
    button.tabIndex = button === stop ? 0 : -1;
    button.addEventListener("click", () => play(button));
    button.addEventListener("pointerenter", () => point(button));
    button.addEventListener("pointerleave", () => point(null));
    button.addEventListener("blur", () => point(null));
    button.addEventListener("focus", () => {
      stop.tabIndex = -1;
      stop = button;
      stop.tabIndex = 0;
      point(button);
    });
  }
  group.addEventListener("keydown", (event) => {
    const next = {
      ArrowLeft: across[across.indexOf(stop) - 1],
      ArrowRight: across[across.indexOf(stop) + 1],
      ArrowUp: down[down.indexOf(stop) - 1],
      ArrowDown: down[down.indexOf(stop) + 1],
      Home: across[0],
      End: across.at(-1),
    };
    if (!(event.key in next) || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    next[event.key]?.focus();
  });
}
