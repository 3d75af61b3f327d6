import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { commandReference } from './command-reference.js';
import { binary } from './control-plane/binaries.js';
import { chartFiles, installFiles } from './generated.js';

function write(files: Map<string, string>): void {
  for (const [path, text] of files) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text);
  }
}

write(chartFiles());
write(installFiles(binary('helm')));
write(new Map([['docs/reference/cli.md', commandReference()]]));
