// Where each sensor is drawn, and which one a pointer or an arrow key means.

import { known } from "../common/format.js";

const extent = (values) => values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

/** Metres east and north. Sensors with no position stand in rows, below the others. */
function positions({ east_m, north_m }) {
  const placed = east_m.flatMap((east, k) => (known(east) && known(north_m[k]) ? k : []));
  const [[west, east], [south, north]] = [east_m, north_m].map((all) => extent(placed.map((k) => all[k])));
  const columns = Math.ceil(Math.sqrt(1.5 * east_m.length));
  const step = (placed.length && Math.max(east - west, north - south) / columns) || 1;
  const [left, top] = placed.length ? [west, south - 2 * step] : [0, 0];
  let loose = 0;
  const points = east_m.map((x, k) => {
    if (known(x) && known(north_m[k])) return [x, north_m[k]];
    const place = loose++;
    return [left + (place % columns) * step, top - Math.floor(place / columns) * step];
  });
  return { points, loose };
}

export class Places {
  constructor(sensors) {
    Object.assign(this, positions(sensors));
  }

  /** Set `x` and `y` in pixels, north up, for a box of this size; and the sensors' mean `spacing` in it. */
  fit(width, height, margin) {
    const { points } = this;
    const [[west, east], [south, north]] = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
    const [across, up] = [east - west, north - south];
    const spacing_m = Math.max(Math.sqrt((across * up) / points.length), Math.max(across, up) / points.length) || 1;
    const rim_m = 1.8 * spacing_m;
    this.pixelsPerMetre = Math.min((width - 2 * margin) / (across + rim_m), (height - 2 * margin) / (up + rim_m));
    this.spacing = spacing_m * this.pixelsPerMetre;
    this.toScale = this.loose < points.length - 1 && across + up > 0;
    this.x = Float32Array.from(points, ([x]) => width / 2 + (x - (west + east) / 2) * this.pixelsPerMetre);
    this.y = Float32Array.from(points, ([, y]) => height / 2 - (y - (south + north) / 2) * this.pixelsPerMetre);
  }

  #cheapest(cost) {
    let [best, least] = [null, Infinity];
    for (let k = 0; k < this.x.length; k++) {
      const price = cost(k);
      if (price < least) [best, least] = [k, price];
    }
    return best;
  }

  /** The sensor nearest to a point, or null if none is within `reach`. */
  near(x, y, reach = Infinity) {
    return this.#cheapest((k) => {
      const distance = Math.hypot(this.x[k] - x, this.y[k] - y);
      return distance <= reach ? distance : Infinity;
    });
  }

  /** The next sensor from `from` in the direction (dx, dy), favouring those straight ahead. */
  towards(from, dx, dy) {
    const next = this.#cheapest((k) => {
      const [x, y] = [this.x[k] - this.x[from], this.y[k] - this.y[from]];
      const [ahead, aside] = [x * dx + y * dy, Math.abs(x * dy - y * dx)];
      // Sensors on one mast follow each other in the list's order.
      if (!x && !y) return k === from + dx + dy ? 0 : Infinity;
      return ahead > 0 && aside <= 2 * ahead ? ahead + 2.5 * aside : Infinity;
    });
    return next ?? from;
  }
}
