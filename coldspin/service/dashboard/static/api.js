export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
};

export async function request(path, options = {}) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const response = await fetch(path, { ...options, headers, cache: "no-store" });
  if (!response.ok) {
    const problem = await response.json().catch(() => ({}));
    throw new Refusal(response.status, problem.detail ?? response.statusText);
  }
  return response;
}

export async function getJson(path) {
  return (await request(path, { signal: AbortSignal.timeout(5000) })).json();
}

export function blockPath(key) {
  if (key === "." || key === "..") {
    throw new Refusal(400, `a browser cannot name the key "${key}"; use the command line`);
  }
  return `/v1/blocks/${encodeURIComponent(key)}`;
}
