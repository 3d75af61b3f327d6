import { join } from 'node:path';
import { Child, freePort } from './processes.js';

export const MAIN = join(import.meta.dirname, '../../dist/cli/main.js');

export interface StartOptions {
  /** Whether to wait until it is ready, and not only until it runs. */
  ready?: boolean;
  env?: NodeJS.ProcessEnv;
  /** A command that runs the program, such as taskset. */
  launcher?: string[];
  /** The `rolegate` command of another build. */
  program?: string;
}

/** The built `rolegate serve` or `rolegate reconcile`, as a process of its own. */
export class Rolegate extends Child {
  private constructor(
    command: string[],
    folder: string,
    readonly healthPort: number,
    env?: NodeJS.ProcessEnv,
  ) {
    super([...command, '--health-port', String(healthPort)], join(folder, `rolegate-${healthPort}.log`), { env });
  }

  static async start(
    args: string[],
    folder: string,
    { ready = true, env = {}, launcher = [], program = MAIN }: StartOptions = {},
  ): Promise<Rolegate> {
    const rolegate = new Rolegate([...launcher, program, ...args], folder, await freePort(), env);
    await rolegate.until(async () => {
      const { status, text } = await rolegate.health(ready ? '/readyz' : '/healthz');
      if (status !== 200) throw new Error(text);
    });
    return rolegate;
  }

  async health(path: string): Promise<{ status: number; text: string }> {
    const response = await fetch(`http://127.0.0.1:${this.healthPort}${path}`);
    return { status: response.status, text: await response.text() };
  }

  /** The sum of a metric's series that have all of these `label="value"` texts. */
  async metric(name: string, ...labels: string[]): Promise<number> {
    return (await this.health('/metrics')).text
      .split('\n')
      .filter((line) => line.split(/[{ ]/)[0] === name && labels.every((label) => line.includes(label)))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }
}
