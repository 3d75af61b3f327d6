import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { eventually, scratchFolder } from '../../tools/control-plane/processes.js';
import { needsCluster, play } from '../support/manual.js';

it('the demo plays the README and the manual, and Ctrl-C, which npm makes two signals, stops it and removes its files', async () => {
  const folder = scratchFolder();
  const demo = spawn('npm', ['run', 'demo', '--ignore-scripts'], {
    detached: true,
    env: { ...process.env, TMPDIR: folder, KEEP_LOGS: '' },
  });
  const signalGroup = (signal) => process.kill(-demo.pid, signal);
  onTestFinished(() => {
    try {
      signalGroup('SIGKILL');
    } catch {
      // Nothing is left, as it should be.
    }
  });
  let output = '';
  for (const stream of [demo.stdout, demo.stderr])
    stream.on('data', (piece) => {
      output += piece;
    });
  await eventually(() => expect(output).toContain('Ctrl-C stops everything'), 170_000);
  expect(output.match(/^Cluster .* is ready\.$/gm)).toHaveLength(2);

  const exports = output.match(/^ {2}export .*/gm).join('\n');
  const shell = { prelude: `${exports}\nexport KUBECACHEDIR=${folder}` };
  // The tour writes a folder, which must not land in the checkout.
  const clone = scratchFolder();
  symlinkSync(resolve('examples'), join(clone, 'examples'));
  await play('README.md', { ...shell, cwd: clone, only: needsCluster });
  await play('docs/guides/guardrails.md', shell);
  await play('docs/guides/locks.md', shell);
  await play('docs/getting-started/walkthrough.md', shell);
  await play('docs/getting-started/adoption.md', { ...shell, cwd: scratchFolder() });

  const exited = once(demo, 'exit');
  signalGroup('SIGINT');
  await exited;
  await eventually(() => expect(() => signalGroup(0)).toThrow('ESRCH'));
  expect(readdirSync(folder).filter((name) => name.startsWith('rolegate-'))).toEqual([]);
});
