const UNITS = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];

export const count = (value) => Math.round(value).toLocaleString("en");

export const some = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export const lostText = (blocks) => `${some(blocks, "block")} ${blocks === 1 ? "is" : "are"} lost`;

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const signed = (value, options) => value.toLocaleString("en", { signDisplay: "negative", ...options });

export function percent(share, digits = 0) {
  return signed(share, { style: "percent", minimumFractionDigits: digits, maximumFractionDigits: digits });
}

// Rounding must not show something as nothing.
export const fillText = (share) => (share > 0 && share < 0.005 ? "<1%" : percent(share));

export function size(bytes) {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const value = bytes / 1024 ** power;
  return `${value.toFixed(power && value < 100 ? 1 : 0)} ${UNITS[power]}`;
}

export function duration(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  if (seconds < 5400) return `${Math.round(seconds / 60)} min`;
  const [value, unit] = seconds < 172800 ? [seconds / 3600, "h"] : [seconds / 86400, "days"];
  return `${Number(value.toFixed(value < 10 ? 1 : 0))} ${unit}`;
}

export const watts = (value) => `${count(value)}\u00a0W`;

export function energy(kwh) {
  if (Math.abs(kwh) < 0.01) return `${signed(1000 * kwh, { maximumFractionDigits: 1 })} Wh`;
  const digits = Math.abs(kwh) < 1 ? 3 : Math.abs(kwh) < 100 ? 1 : 0;
  return `${signed(kwh, { minimumFractionDigits: digits, maximumFractionDigits: digits })} kWh`;
}

export function money(amount, currency) {
  if (amount > 1e-9 && amount < 0.005) return `under ${money(0.01, currency)}`;
  const digits = Math.abs(amount) < 100 ? 2 : 0;
  const text = signed(amount, { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return /^\p{Sc}$/u.test(currency) ? text.replace(/^-?/, (sign) => sign + currency) : `${text} ${currency}`;
}

export function moment(unixTime, options = { dateStyle: "medium", timeStyle: "short" }) {
  return new Date(1000 * unixTime).toLocaleString(undefined, options);
}

// As "0–3, 7".
export function ranges(numbers) {
  const runs = [];
  for (const number of [...new Set(numbers)].sort((a, b) => a - b)) {
    if (runs.at(-1)?.[1] === number - 1) runs.at(-1)[1] = number;
    else runs.push([number, number]);
  }
  return runs.map(([from, to]) => (from === to ? from : `${from}${to - from > 1 ? "–" : ", "}${to}`)).join(", ");
}

export const diskNames = (disks) => `${new Set(disks).size === 1 ? "disk" : "disks"} ${ranges(disks)}`;
