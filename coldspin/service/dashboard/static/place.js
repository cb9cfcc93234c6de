// Where keys are: the plain blocks, a namespace or a bucket.

import { get, post, Refusal } from "./api.js";

export class Place {
  // As "", "namespace/NAME" or "bucket/NAME".
  constructor(id) {
    const [kind, name] = id.split("/");
    Object.assign(this, { id, isBucket: kind === "bucket" });
    this.root = ["bucket", "namespace"].includes(kind) ? `/v1/${kind}s/${encodeURIComponent(name)}` : "/v1";
    this.fields = this.root === "/v1" ? {} : { [kind]: name };
    this.where = this.root === "/v1" ? "" : ` in the ${kind} ${name}`;
  }

  async list(query) {
    const page = await get(`${this.root}/${this.isBucket ? "objects" : "blocks"}`, query);
    return { blocks: page.objects ?? page.blocks, folders: page.folders ?? [], next: page.next };
  }

  async has(key) {
    return (await this.list({ prefix: key, limit: 1 })).blocks[0]?.key === key;
  }

  remove(keys) {
    return post(`${this.root}/delete`, { keys });
  }

  link(key) {
    return post("/v1/downloads", { key, ...this.fields });
  }

  pathOf(key) {
    if (key === "." || key === "..") throw new Refusal(400, `a browser cannot name the key "${key}"; use the command line`);
    return `${this.root}/blocks/${encodeURIComponent(key)}`;
  }
}
