import { writeFileSync } from 'node:fs';
import { dig } from '../../src/domain/values/json.js';

/** A running etcd, through its JSON gateway. */
export class Etcd {
  constructor(readonly url: string) {}

  async put(key: string, value: string): Promise<number> {
    const body = { key: btoa(key), value: Buffer.from(value).toString('base64') };
    return Number(dig(JSON.parse(await this.#call('kv/put', body)), 'header', 'revision'));
  }

  /** Moves the revision on by one, and returns it. No cluster sees the key. */
  advance(): Promise<number> {
    return this.put('/no-cluster', '');
  }

  async advanceTo(revision: number): Promise<void> {
    while ((await this.advance()) < revision);
  }

  /** Writes the file that `etcdctl snapshot save` would. */
  async saveSnapshot(file: string): Promise<void> {
    const messages = (await this.#call('maintenance/snapshot', {})).trim().split('\n');
    const blobs = messages.map((line) => Buffer.from(String(dig(JSON.parse(line), 'result', 'blob')), 'base64'));
    writeFileSync(file, Buffer.concat(blobs));
  }

  async #call(path: string, body: unknown): Promise<string> {
    const answer = await fetch(`${this.url}/v3/${path}`, { method: 'POST', body: JSON.stringify(body) });
    if (!answer.ok) throw new Error(`etcd refuses ${path}: ${await answer.text()}`);
    return answer.text();
  }
}
