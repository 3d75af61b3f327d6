import { basename } from 'node:path';
import { Option } from 'commander';

/** kubectl runs the package's second name as its plugin. */
export const PROGRAM = basename(process.argv[1] ?? '').startsWith('kubectl-') ? 'kubectl rolegate' : 'rolegate';

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${PROGRAM} ${line}`).join('\n')}`;
}

export function output(...formats: string[]): Option {
  return new Option('-o, --output <format>', 'output format').choices(['text', 'json', ...formats]).default('text');
}
