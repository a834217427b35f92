// The view, as the page's address holds it: `start` and `end`, or `date`; `at`; and `alert`.

const KEYS = ["start", "end", "date", "at", "alert"];
const given = (entries) => entries.filter(([, value]) => value != null);

export function currentView() {
  const query = new URLSearchParams(location.search);
  return Object.fromEntries(given(KEYS.map((key) => [key, query.get(key) || null])));
}

/** The address of a view, relative to the page's own. A wall screen's ?theme= stays. */
export function linkTo(view) {
  const theme = new URLSearchParams(location.search).get("theme");
  const exact = (value) => (typeof value === "number" ? +value.toFixed(3) : value);
  const query = `${new URLSearchParams(given([...KEYS.map((key) => [key, exact(view[key])]), ["theme", theme]]))}`;
  return query ? `review?${query}` : "review";
}
