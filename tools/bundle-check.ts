import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build, type Plugin } from 'esbuild';
import { BUNDLE, COMPILED, loadCheckBundle } from '../src/cli/check-bundle.js';

const FOLDER = 'dist/cli/';
const SAMPLE = `# Whatever this makes V8 compile need not be compiled again.
apiVersion: greenhouse.sap/v1alpha2
kind: TeamRoleBinding
metadata:
  name: sample
  labels: {team: "blue"}
spec:
  teamRoleRef: reader
  teamRefs: [blue]
  namespaces:
    - shop
  clusterSelector:
    labelSelector:
      matchLabels:
        environment: production
`;

const withoutOtherCommands: Plugin = {
  name: 'without-other-commands',
  setup({ onResolve }) {
    onResolve({ filter: /^\./ }, ({ kind, importer, path }) =>
      kind === 'dynamic-import' && /(program|commands)\.js$/.test(importer) && path !== './check.js'
        ? { path, external: true }
        : undefined,
    );
  },
};

/** Most checks never call these, so the bundle starts each only when it is first used. */
const RARELY_USED = /^(node:child_process|node:crypto|@marcbachmann\/cel-js|re2js|lru-cache|@discoveryjs\/json-ext)$/;

const loadedOnFirstUse: Plugin = {
  name: 'loaded-on-first-use',
  setup({ onResolve, onLoad }) {
    const namespace = 'deferred';
    onResolve({ filter: RARELY_USED }, (imported) =>
      imported.namespace === namespace ? undefined : { path: imported.path, namespace },
    );
    // The proxy is the prototype, since esbuild copies a module's own properties when it is imported.
    onLoad({ filter: RARELY_USED, namespace }, ({ path }) => ({
      contents: `module.exports = Object.create(new Proxy({}, {
        get: (_, name) => (name === '__esModule' ? false : require('${path}')[name]),
      }));`,
      resolveDir: '.',
    }));
  },
};

rmSync(FOLDER + COMPILED, { force: true });
await build({
  entryPoints: [`${FOLDER}run.js`],
  outfile: FOLDER + BUNDLE,
  bundle: true,
  platform: 'node',
  format: 'cjs',
  supported: { 'dynamic-import': false },
  define: { 'import.meta.url': 'bundleUrl' },
  external: ['picomatch'],
  plugins: [withoutOtherCommands, loadedOnFirstUse],
  minifyWhitespace: true,
  // Node prints the whole line of an uncaught error.
  lineLimit: 200,
  logLevel: 'warning',
});

// esbuild leaves the characters of regular expressions unescaped. One outside ASCII makes Node decode the whole file
// slowly, and hold it at two bytes for each character.
const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
writeFileSync(FOLDER + BUNDLE, readFileSync(FOLDER + BUNDLE, 'utf8').replace(/[\u0080-\uffff]/g, escaped));

const { run, script } = loadCheckBundle(pathToFileURL(FOLDER));
const scratch = mkdtempSync(join(tmpdir(), 'rolegate-'));
writeFileSync(join(scratch, 'sample.yaml'), SAMPLE);
// `npm pack --json` owns standard output.
process.stdout.write = () => true;
await run(['check', join(scratch, 'sample.yaml')]);
rmSync(scratch, { recursive: true });
writeFileSync(FOLDER + COMPILED, script.createCachedData());
