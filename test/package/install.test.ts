import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { binary } from '../../tools/control-plane/binaries.js';
import { run } from '../../tools/control-plane/cluster.js';
import { Child, eventually, freePort, scratchFolder } from '../../tools/control-plane/processes.js';
import { commitAll, httpsPost } from '../support/cli.js';
import { blocksOf, needsWebhook } from '../support/manual.js';

const checkout = resolve('.');
const fixture = JSON.parse(readFileSync('test/fixtures/binding-role-immutable.fail.json', 'utf8'));

async function sh(cwd, command, ...args) {
  const { status, stdout, stderr } = await run(command, args, { cwd });
  expect(status, `${command} ${args.join(' ')}\n${stdout}${stderr}`).toBe(0);
  return stdout;
}

/** The work tree as a commit in a new repository: what a clone of it would be. */
async function freshClone() {
  const folder = scratchFolder();
  const files = (await sh(checkout, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard'))
    .split('\0')
    .filter((file) => file && existsSync(file));
  for (const file of files) cpSync(file, join(folder, file));
  return commitAll(folder);
}

async function expectServes(command, cwd) {
  const [port, certs] = [await freePort(), scratchFolder()];
  const server = new Child(
    [...command, '--host=127.0.0.1', `--port=${port}`, '--health-port=0', `--cert-dir=${certs}`],
    join(scratchFolder(), 'log'),
    { cwd },
  );
  const validate = () => httpsPost(port, '/validate', fixture, { ca: readFileSync(join(certs, 'ca.crt')) });
  await server.until(validate);
  expect((await validate()).body.response.status.code).toBe(422);
  expect(await server.stop('SIGTERM')).toBe(0);
}

it.each([
  [
    'a tarball that was packed in a fresh clone',
    async (app) =>
      join(
        app,
        JSON.parse(await sh(await freshClone(), 'npm', 'pack', '--json', '--silent', '--pack-destination', app))[0]
          .filename,
      ),
  ],
  ['a git URL', async () => `git+file://${await freshClone()}`],
])('installs from %s, and then serves, reports and works as a library', async (_name, source) => {
  const app = scratchFolder();
  writeFileSync(join(app, 'package.json'), '{"private": true}');
  await sh(app, 'npm', 'install', '--engine-strict', '--allow-git=all', await source(app));
  const rolegate = join(app, 'node_modules/.bin/rolegate');
  await expectServes([rolegate, 'serve'], app);
  expect(
    await sh(app, rolegate, 'report', '--from', 'node_modules/rolegate/manifests/examples', '--out', '-'),
  ).toContain('blue-pod-read');
  cpSync('examples/decide.mjs', join(app, 'decide.mjs'));
  expect(await sh(app, process.execPath, 'decide.mjs')).toBe('allowed by ClusterAuthzRoleBinding dev-logs\n');
});

/** A PATH that starts with this npm, and a Node that it runs on. */
async function pathWithNpm(version) {
  const folder = scratchFolder();
  const node = `node-${process.platform === 'darwin' && process.arch === 'arm64' ? 'bin-' : ''}${process.platform}-${process.arch}@24`;
  await sh(folder, 'npm', 'install', '--prefix', folder, '--ignore-scripts', node, `npm@${version}`);
  return `${join(folder, 'node_modules/.bin')}:${process.env.PATH}`;
}

it.each([11, 12])(
  "installs globally by the README's line with npm %i, also as a plugin of kubectl",
  async (version) => {
    const prefix = scratchFolder();
    const [, line] = /`(npm install -g [^`]*git\+)</.exec(readFileSync('README.md', 'utf8'));
    expect(readFileSync('docs/guides/gitops.md', 'utf8')).toContain(line);
    const inPath = ['env', `PATH=${await pathWithNpm(version)}`];
    expect(await sh(prefix, ...inPath, 'npm', '--version')).toMatch(new RegExp(`^${version}\\.`));
    await sh(prefix, ...inPath, ...`${line}file://${await freshClone()}`.split(' '), '--prefix', prefix);
    await expectServes([join(prefix, 'bin/rolegate'), 'serve'], prefix);
    const PATH = `${join(prefix, 'bin')}:${process.env.PATH}`;
    const plugin = await run(binary('kubectl'), ['rolegate', 'request', '--help'], { env: { PATH } });
    expect(plugin).toMatchObject({ status: 0, stdout: expect.stringContaining('ask for the role of an AccessPolicy') });
  },
);

it('every dependency is bundled, and none is there only as a peer', () => {
  const { dependencies, bundleDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(bundleDependencies.toSorted()).toEqual(Object.keys(dependencies).sort());
  const locked = Object.entries(JSON.parse(readFileSync('package-lock.json', 'utf8')).packages);
  expect(locked.filter(([, { peer, dev }]) => peer && !dev).map(([path]) => path)).toEqual([]);
});

it('npm start on a fresh clone prints a curl line that works', async () => {
  const cwd = await freshClone();
  const server = new Child(['npm', 'start'], join(scratchFolder(), 'log'), {
    cwd,
    env: { ROLEGATE_PORT: String(await freePort()), ROLEGATE_HEALTH_PORT: '0' },
  });
  await server.until(() => expect(server.log).toContain('curl --cacert'), 300_000);
  try {
    expect(server.log).toMatch(/Installing the packages[\s\S]*Building Rolegate[\s\S]*JSON Patch in base64/);
    expect(JSON.parse(await sh(cwd, 'sh', '-c', /curl .*/.exec(server.log)[0])).response).toMatchObject({
      allowed: true,
      patchType: 'JSONPatch',
    });
    const [, call, shown] = /^\$ (.*)\n([\s\S]*)/.exec(blocksOf('README.md', 'console').find(needsWebhook));
    const onItsPort = call.replace(':8443', /127\.0\.0\.1(:\d+)\/mutate/.exec(server.log)[1]);
    expect((await sh(cwd, 'sh', '-c', onItsPort)).trim()).toBe(shown.trim());
  } finally {
    await server.stop('SIGTERM');
  }
  await eventually(() => expect(server.log).toContain('"stopped"'));
  expect(await sh(cwd, 'git', 'status', '--porcelain')).toBe('');
});
