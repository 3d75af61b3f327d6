import type { Script } from 'node:vm';

// `check` runs in commit hooks, where loading 300 modules would take most of its time. So the build joins `run.ts` and
// what `check` needs into one file, and keeps what V8 has compiled of it. V8 ignores that for another version of Node.

export const BUNDLE = 'check.bundle.cjs';
export const COMPILED = 'check.bundle.bin';

type Exports = { run(args: string[]): Promise<void> };

// An import of node:fs would load its streams too.
const { existsSync, readFileSync } = process.getBuiltinModule('node:fs');
const { createRequire } = process.getBuiltinModule('node:module');
const vm = process.getBuiltinModule('node:vm');

export function loadCheckBundle(folder: string | URL = import.meta.url): Exports & { script: Script } {
  const [bundle, compiled] = [new URL(BUNDLE, folder), new URL(COMPILED, folder)];
  const script = new vm.Script(`(function (module, require, bundleUrl) {${readFileSync(bundle, 'utf8')}\n})`, {
    filename: bundle.href,
    cachedData: existsSync(compiled) ? readFileSync(compiled) : undefined,
  });
  const module = { exports: {} as Exports };
  script.runInThisContext()(module, createRequire(bundle), bundle.href);
  return { run: module.exports.run, script };
}
