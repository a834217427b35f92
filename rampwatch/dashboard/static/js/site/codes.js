// A tick's byte for each sensor; docs/api.md has the table.

export const [UNDEFINED, SKIPPED, SILENT] = [253, 254, 255];
const STEPS = 160;

/** The normalised value, or NaN. */
export const valueOf = (code) => (code < UNDEFINED ? code / STEPS : NaN);
