// Light or dark: as the system has it, until the button or ?theme= says otherwise.

import { $ } from "./dom.js";
import { recall, remember } from "./preferences.js";

const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");
let chosen = new URLSearchParams(location.search).get("theme") ?? recall("theme");

function apply() {
  const dark = chosen ? chosen === "dark" : system.matches;
  root.dataset.theme = dark ? "dark" : "light";
  $("#theme").textContent = dark ? "Light" : "Dark";
  $("#theme").setAttribute("aria-label", `Switch to the ${dark ? "light" : "dark"} theme`);
  dispatchEvent(new Event("themechange"));
}

$("#theme").addEventListener("click", () => {
  chosen = root.dataset.theme === "dark" ? "light" : "dark";
  remember("theme", chosen);
  apply();
});
system.addEventListener("change", apply);
apply();

/** The theme's colour of this name, for a canvas. */
export const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();

/** The size of 1 rem in pixels, and a canvas font at some share of it. */
export const rem = () => parseFloat(getComputedStyle(root).fontSize);
export const font = (share = 0.75) => `${Math.round(rem() * share)}px ${getComputedStyle(root).fontFamily}`;
