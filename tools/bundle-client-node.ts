import { build, type Plugin } from 'esbuild';

// Each generated API class of @kubernetes/client-node loads all the others, which is 850 modules. Joined into one file
// with only the six classes in use, they load in a fifth of the time and with a sixth of the memory.

/** The generated code's own way to send is never used, since every request goes through Rolegate's transport. */
const withoutNodeFetch: Plugin = {
  name: 'without-node-fetch',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node-fetch$/ }, ({ path }) => ({ path, namespace: 'unused' }));
    onLoad({ filter: /./, namespace: 'unused' }, () => ({ contents: 'export default undefined;' }));
  },
};

await build({
  entryPoints: ['src/kube/built-in.ts'],
  outfile: 'dist/kube/built-in.js',
  bundle: true,
  platform: 'node',
  format: 'esm',
  banner: { js: '// Contains code of @kubernetes/client-node, under the Apache License 2.0.' },
  plugins: [withoutNodeFetch],
  minifyWhitespace: true,
  // Node prints the whole line of an uncaught error.
  lineLimit: 200,
  logLevel: 'error',
});
