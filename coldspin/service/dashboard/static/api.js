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

export const credentials = () => (token.get() ? { Authorization: `Bearer ${token.get()}` } : {});

export function refusalOf(status, body) {
  try {
    return new Refusal(status, JSON.parse(body).detail);
  } catch {
    return new Refusal(status, `the answer was ${status}`);
  }
}

async function request(path, options) {
  const response = await fetch(path, { ...options, headers: credentials(), cache: "no-store" });
  if (!response.ok) throw refusalOf(response.status, await response.text());
  return response.json();
}

export function get(path, query = {}) {
  return request(`${path}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(10_000) });
}

export function post(path, document) {
  return request(path, { method: "POST", body: document && JSON.stringify(document) });
}
