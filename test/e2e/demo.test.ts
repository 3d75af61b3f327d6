import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { expect, it, onTestFinished } from 'vitest';
import { run } from '../../tools/control-plane/cluster.js';
import { eventually, scratchFolder } from '../../tools/control-plane/processes.js';

it('the demo plays the walk-through of a request, and Ctrl-C, which npm makes two signals, stops it and removes its files', async () => {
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
  const [, steps] = /## Ask for access[\s\S]*?```sh\n([^`]*)/.exec(readFileSync('docs/walkthrough.md', 'utf8'));
  for (const step of steps.trim().split('\n')) {
    const [command, answer] = step.split(/ +# /);
    // A step has no shell of its own in the walk-through, so the one that sets NAME is repeated.
    const script = [exports, command.includes('$NAME') ? /^NAME=.*/m.exec(steps)[0] : '', command].join('\n');
    const play = () => run('sh', ['-c', script], { env: { KUBECACHEDIR: folder } });
    if (answer) await eventually(async () => expect((await play()).stderr, command).toContain(answer));
    else expect(await play(), command).toMatchObject({ status: 0 });
  }

  const exited = once(demo, 'exit');
  signalGroup('SIGINT');
  await exited;
  await eventually(() => expect(() => signalGroup(0)).toThrow('ESRCH'));
  expect(readdirSync(folder).filter((name) => name.startsWith('rolegate-'))).toEqual([]);
});
