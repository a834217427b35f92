// What this browser remembers. A kiosk may forbid storage; then it remembers nothing.

export function recall(name) {
  try {
    return localStorage.getItem(`rampwatch.${name}`);
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(`rampwatch.${name}`, value);
  } catch {
    // The choice still holds until the page is closed.
  }
}
